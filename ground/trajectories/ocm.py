"""Reads the trajectory of a CCSDS Orbit Comprehensive Message. Its other blocks are passed over."""

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.epochs import DAY, Date, dates_from
from midcourse.ground.trajectories.keywords import Entry, entries
from midcourse.ground.trajectories.oem import UNITS, Draft
from midcourse.ground.trajectories.segment import Segment, Trajectory, at_line, date_at, numbers_at, quoted

_WIDTHS = {"CARTPV": 6, "CARTPVA": 9}
_DEFAULTS = {"CENTER_NAME": "EARTH", "TRAJ_REF_FRAME": "ICRF3"}  # the standard's
_AS_IN_AN_OEM = {
    **{key: key for key in ("CENTER_NAME", "INTERPOLATION", "INTERPOLATION_DEGREE")},
    **{key: key for key in ("USEABLE_START_TIME", "USEABLE_STOP_TIME")},
    "TRAJ_REF_FRAME": "REF_FRAME",
    "TRAJ_FRAME_EPOCH": "REF_FRAME_EPOCH",
}


def read_ocm(text: str) -> Trajectory:
    """A segment for each trajectory block, from the message's text or XML."""
    metadata: dict[str, Entry] = {}
    blocks: list[list[Entry]] = []
    is_open = False
    for entry in entries(text):
        if entry.key == "TRAJ_START" and not is_open:
            blocks.append([])
        is_open = entry.key == "TRAJ_START" or (is_open and entry.key != "TRAJ_STOP")
        if is_open:
            blocks[-1].append(entry)
        elif not blocks:
            metadata[entry.key] = entry
    if is_open:
        raise at_line(blocks[-1][-1].line, "ends the file before TRAJ_STOP. The file is truncated.")
    if not blocks:
        raise InputError("the file is an OCM with no trajectory: it has no TRAJ_START.")
    segments = tuple(_segment(block, metadata) for block in blocks)
    return Trajectory("OCM", segments, is_one_state=sum(len(each.states) for each in segments) == 1)


def _segment(block: list[Entry], metadata: dict[str, Entry]) -> Segment:
    start = block[0].line
    keys = {key: Entry(start, key, value) for key, value in _DEFAULTS.items()}
    keys |= {each.key: each for each in block if each.key and each.value}
    kind = keys.get("TRAJ_TYPE", Entry(start, "", "CARTPV"))
    if (width := _WIDTHS.get(kind.value.upper())) is None:
        raise at_line(kind.line, f"has the TRAJ_TYPE {quoted(kind.value)}. Only {' and '.join(_WIDTHS)} are read.")
    if units := keys.get("TRAJ_UNITS"):
        wanted = list(UNITS.values())[:width]
        if "".join(units.value.strip("[]").lower().split()).split(",") != wanted:
            raise at_line(units.line, f"has the units {quoted(units.value)}, but the standard has {', '.join(wanted)}.")
    draft, clock = Draft(start), _Clock(metadata)
    draft.describe(start, "TIME_SYSTEM", clock.scale)
    draft.describe(start, "OBJECT_NAME", metadata["OBJECT_NAME"].value if "OBJECT_NAME" in metadata else "")
    for key, entry in keys.items():
        if key in _AS_IN_AN_OEM:
            draft.describe(entry.line, _AS_IN_AN_OEM[key], entry.value)
    rows = [(each.line, each.value.split()) for each in block if not each.key]
    for line, words in rows:
        if len(words) != 1 + width:
            raise at_line(line, f"has {len(words) - 1} values after the time, but {kind.value} has {width}.")
    for (line, words), date in zip(rows, clock.dates([(line, words[0]) for line, words in rows]), strict=True):
        draft.rows.add(line, date, numbers_at(line, words[1:]))
    return draft.segment()


class _Clock:
    """A time tag is a date, or the seconds since EPOCH_TZERO. UT1 becomes UTC if the message says how they differ."""

    def __init__(self, metadata: dict[str, Entry]) -> None:
        self.scale = metadata["TIME_SYSTEM"].value.upper() if "TIME_SYSTEM" in metadata else "UTC"
        self._zero, self._ahead = metadata.get("EPOCH_TZERO"), 0.0
        if self.scale == "UT1" and "UT1MUTC_AT_TZERO" in metadata:
            self.scale, self._ahead = "UTC", metadata["UT1MUTC_AT_TZERO"].number("s")

    def dates(self, tags: list[tuple[int, str]]) -> list[Date]:
        if not tags or ":" in tags[0][1]:
            return [self._date(*tag) for tag in tags]
        if self._zero is None:
            raise at_line(tags[0][0], "counts its time in seconds, but the file has no EPOCH_TZERO.")
        elapsed = [numbers_at(line, [word])[0] for line, word in tags]
        return dates_from(self._date(self._zero.line, self._zero.value), self.scale, elapsed)

    def _date(self, line: int, text: str) -> Date:
        day, second = date_at(line, text)
        more, second = divmod(second - self._ahead, DAY) if self._ahead else (0, second)
        return day + int(more), second
