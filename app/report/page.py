"""The parts of a page, and how they become one file."""

import base64
import html
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from midcourse.c_kernels.files import write_atomically
from midcourse.display.text_tables import TextTable
from midcourse.flight.arrays import Vector
from midcourse.report.plots import Plot, Trace
from midcourse.sim.statistics.verdict import MET, NOT_MET, TOO_FEW_TRIALS

LONGEST_TEXT = 3000  # characters of one paragraph or cell
LONGEST_LISTING = 100_000


@dataclass(frozen=True)
class Grid:
    """Plots under one key. One with a title can be folded away."""

    plots: Sequence[Plot]
    title: str = ""
    folded: bool = False

    @property
    def key(self) -> dict[str, Trace]:
        """The first trace of each name."""
        traces: dict[str, Trace] = {}
        for each in self.plots:
            for trace in each.traces:
                traces.setdefault(html.unescape(trace["name"]), trace)
        return traces


@dataclass(frozen=True)
class Banner:
    """The answer, in a line."""

    headline: str
    detail: str
    verdict: str | None  # gives the colour


@dataclass(frozen=True)
class Warnings:
    """A list that must not be missed."""

    sentences: Sequence[str]


@dataclass(frozen=True)
class Listing:
    """Text that keeps its lines."""

    text: str


Part = str | TextTable | Grid | Banner | Warnings | Listing


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. One with no parts is left out."""

    title: str
    parts: Sequence[Part]


@dataclass
class _Arrays:
    """Every distinct array of a page, once, in binary."""

    places: dict[str, int] = field(default_factory=dict)

    def refer(self, values: Vector) -> dict[str, int]:
        values = np.where(np.abs(values) < 1e300, values, np.nan)
        finite = values[np.isfinite(values)]
        with np.errstate(over="ignore"):
            short = not finite.size or np.abs(finite.astype("<f4") - finite).max() <= 1e-5 * np.ptp(finite)
        content = base64.b64encode(values.astype("<f4" if short else "<f8").tobytes()).decode()
        return {"pooled": self.places.setdefault(f"{4 if short else 8}{content}", len(self.places))}


def write_page(
    path: str | PathLike[str], title: str, subtitle: str, facts: Mapping[str, str], sections: Iterable[Section]
) -> None:
    """Write the page, with Plotly's script inside it."""
    shown, arrays = [each for each in sections if each.parts], _Arrays()
    plots = [each for section in shown for part in section.parts if isinstance(part, Grid) for each in part.plots]
    figures = _script_json([{"data": each.traces, "layout": each.layout} for each in plots], default=arrays.refer)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["clipped"] = _clipped
    page = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        facts=facts,
        sections=shown,
        verdicts=(MET, NOT_MET, TOO_FEW_TRIALS),
        longest_listing=LONGEST_LISTING,
        figures=figures,
        arrays=_script_json(list(arrays.places)),
        plotly=Markup(get_plotlyjs()),
    )
    write_atomically(Path(path), page.encode(errors="replace"))  # a file's name need not be valid Unicode


def _script_json(value: Any, **options: Any) -> Markup:
    """JSON that cannot end the script element that holds it."""
    return Markup(json.dumps(value, separators=(",", ":"), allow_nan=False, **options).replace("<", "\\u003c"))


def _clipped(text: str, longest: int = LONGEST_TEXT) -> str:
    return text if len(text) <= longest else f"{text[:longest]} … ({len(text) - longest} more characters)"
