"""Reads an OEM in its XML form, as a stream."""

from xml.parsers import expat

from midcourse.ground.trajectories.oem import (
    ACCELERATION_KEYS,
    COVARIANCE_KEYS,
    STATE_KEYS,
    UNITS,
    Draft,
    check_version,
)
from midcourse.ground.trajectories.segment import Segment, Trajectory, at_line, date_at, numbers_at, quoted

# What each element may hold. The header and the metadata hold keywords, which `Draft` checks.
_CHILDREN = {
    "": {"NDM", "OEM"},
    "NDM": {"OEM", "MESSAGE_ID"},
    "OEM": {"HEADER", "BODY"},
    "BODY": {"SEGMENT"},
    "SEGMENT": {"METADATA", "DATA"},
    "DATA": {"STATEVECTOR", "COVARIANCEMATRIX"},
    "STATEVECTOR": {"EPOCH", *STATE_KEYS, *ACCELERATION_KEYS},
    "COVARIANCEMATRIX": {"EPOCH", "COV_REF_FRAME", *COVARIANCE_KEYS},
}
_CHUNK = 2**20  # characters; also the most that one tag or value may take


def read_oem_xml(text: str) -> Trajectory:
    """The segments of the message."""
    reader, fed = _Reader(), 0
    skipped = len(text) - len(text := text.lstrip())
    try:
        for start in range(0, len(text), _CHUNK):
            chunk = text[start : start + _CHUNK].encode()
            reader.parser.Parse(chunk)
            fed += len(chunk)
            if fed - reader.parser.CurrentByteIndex > 4 * _CHUNK or sum(map(len, reader.text)) > _CHUNK:
                raise at_line(reader.line, f"has a tag or a value over the limit of {_CHUNK // 2**20} MB.")
        reader.parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = " The file is truncated." if fed + skipped >= len(text) and reader.path[1:] else ""
        raise at_line(error.lineno, f"is not well-formed XML: {expat.ErrorString(error.code)}.{cause}") from None
    if not reader.segments:
        raise at_line(reader.line, "ends the file before any segment.")
    return Trajectory("OEM XML", tuple(reader.segments))


class _Reader:
    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self.path = [""]
        self.text: list[str] = []
        self._draft, self._record_line = Draft(0), 0
        self._record: dict[str, str] = {}
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self.text.append

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber

    def _refuse_doctype(self, *_: object) -> None:
        raise at_line(self.line, "has a DOCTYPE, whose entities could expand without limit. An OEM needs none.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, parent = tag if tag in UNITS else tag.rpartition(":")[2].upper(), self.path[-1]
        if name not in _CHILDREN.get(parent, ()):
            is_keyword = parent in ("HEADER", "METADATA") and name not in _CHILDREN and name != parent
            if not is_keyword and not (name == "COMMENT" and parent in _CHILDREN and parent):
                raise at_line(self.line, f"has the element {quoted(tag)}, which does not belong there in an OEM.")
        self.path.append(name)
        self.text.clear()
        if name in UNITS:
            if attributes and attributes.get("units", UNITS[name]).strip().lower() != UNITS[name]:
                raise at_line(self.line, f"gives {name} in {quoted(attributes['units'])}; an OEM has {UNITS[name]}.")
        elif name in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self._record, self._record_line = {}, self.line
        elif name == "SEGMENT":
            self._draft = Draft(self.line)
        elif name == "OEM":
            check_version(self.line, attributes.get("version", ""))

    def _end(self, _tag: str) -> None:
        name, record = self.path.pop(), self._record
        if name == "COMMENT":
            pass
        elif self.path[-1] in ("STATEVECTOR", "COVARIANCEMATRIX"):
            if name in record:
                raise at_line(self.line, f"gives {name} for the second time.")
            record[name] = "".join(self.text)
        elif name == "STATEVECTOR":
            names = STATE_KEYS if len(record) <= 1 + len(STATE_KEYS) else STATE_KEYS + ACCELERATION_KEYS
            self._draft.rows.add(self._record_line, *self._dated(names))
        elif name == "COVARIANCEMATRIX":
            date, numbers = self._dated(COVARIANCE_KEYS)
            self._draft.add_covariance(date, record.get("COV_REF_FRAME", "").strip(), numbers)
        elif self.path[-1] == "METADATA":
            self._draft.describe(self.line, name, "".join(self.text))
        elif name == "SEGMENT":
            self.segments.append(self._draft.segment())
        self.text.clear()

    def _dated(self, names: tuple[str, ...]) -> tuple[tuple[int, float], list[float]]:
        line, record = self._record_line, self._record
        try:
            return date_at(line, record["EPOCH"].strip()), numbers_at(line, [record[name] for name in names])
        except KeyError as missing:
            raise at_line(line, f"starts a record that has no {missing.args[0]}.") from None
