"""Reading a report back, as a browser would."""

import base64
import json
from collections import defaultdict
from html.parser import HTMLParser

import numpy as np

import midcourse
from midcourse.report import write_report

MARKUP = "</script><script>window.broken=1</script><img src=x onerror='window.broken=1'> & {{ 7 * 7 }} <!--"

CART = {
    "name": "cart",
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a"]},
    "reference": {"type": "coast", "state": [0, 0], "duration": 3},
    "offsets": {"initial": [1, -0.5], "target": [0.3, 0.1]},
    "schedule": {"tick": 0.01, "navigation": [1, 2], "burns": [0.25, 0.75, 1.25, 1.75, 2.25, 2.75]},
    "errors": {"initial": [0.1, 0.1], "navigation": [0.02, 0.02], "process": 0.05},
    "law": {
        "thrifty": {"type": "robust", "filter": "kalman", "control_weight": 1},
        "exact": {"type": "robust", "filter": "kalman", "control_weight": 1e-6},
    },
}


def reported(folder, source, overrides=None, **options):
    """A run, and its report, which is written to report.html in the folder."""
    result = midcourse.run(midcourse.load(source, overrides), jobs=1, **options)
    write_report(result, folder / "report.html")
    return result, Report(folder / "report.html")


class Report(HTMLParser):
    """The text, table rows and figures under each heading. What comes before the first is under ""."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.rows, self.figures = [], defaultdict(str), defaultdict(list), defaultdict(list)
        self._heading, self._inside, self._data, self._owners = "", None, {}, []
        self.feed(path.read_text(encoding="utf-8"))
        arrays = [
            np.frombuffer(base64.b64decode(each[1:]), f"<f{each[0]}") for each in json.loads(self._data["arrays"])
        ]
        figures = json.loads(
            self._data["figures"], object_hook=lambda each: arrays[each["pooled"]] if "pooled" in each else each
        )
        for heading, figure in zip(self._owners, figures, strict=True):
            self.figures[heading].append(figure)

    def traces(self, heading, title, name):
        """The traces of that name, in the last plot whose upright axis has that title."""
        found = [
            [trace for trace in figure["data"] if trace["name"] == name]
            for figure in self.figures[heading]
            if figure["layout"].get("yaxis", {}).get("title", {}).get("text") == title
        ]
        return [each for each in found if each][-1]

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        if tag in ("script", "style", "nav", "h2", "td", "th", "pre"):
            self._inside = attributes.get("id", tag)
        if tag == "tr":
            self.rows[self._heading].append([])
        elif tag in ("td", "th"):
            self.rows[self._heading][-1].append("")
        elif "plot" in (attributes.get("class") or "").split():
            self._owners.append(self._heading)

    def handle_endtag(self, tag):
        if tag in ("script", "style", "nav", "h2", "td", "th", "pre"):
            self._inside = None

    def handle_data(self, data):
        if self._inside == "h2":
            self._heading = data
        elif self._inside in ("td", "th"):
            self.rows[self._heading][-1][-1] += data
        elif self._inside is None:
            self.text[self._heading] += data
        else:
            self._data[self._inside] = data

    @property
    def listing(self):
        return self._data["pre"]
