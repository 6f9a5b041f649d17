"""Reads an OEM in its keyword = value form."""

from collections.abc import Iterator

from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.oem import Draft, check_version
from midcourse.ground.trajectories.segment import (
    Segment,
    Trajectory,
    at_line,
    date_at,
    numbers_at,
    quoted,
    seconds_between,
)

Lines = Iterator[tuple[int, str]]  # with their numbers; none is blank or a comment

_LONGEST_LINE = 10_000  # the standard allows 254


def read_oem_text(text: str) -> Trajectory:
    """The segments of the message."""
    lines, last = _lines(text), text.rstrip().count("\n") + 1
    segments: list[Segment] = []
    draft, is_closed = None, False
    for number, line in lines:
        if draft is not None and line[0].isdigit():
            date, *words = line.split()
            if len(words) not in (6, 9):
                cause = " The file may be truncated." if number == last and len(words) < 9 else ""
                raise at_line(number, f"has {len(words)} values after the date, but a state has 6 or 9.{cause}")
            draft.rows.add(number, date_at(number, date), numbers_at(number, words))
            is_closed = False
        elif line.upper() == "META_START":
            if draft is not None:
                segments.append(draft.segment())
            draft = _metadata(number, lines, last)
        elif draft is not None and line.upper() == "COVARIANCE_START":
            _covariances(draft, lines, last)
            is_closed = True
        elif draft is not None:
            raise at_line(number, f"has {quoted(line)} where a state, META_START or COVARIANCE_START belongs.")
        elif (entry := _entry(number, line, "META_START"))[0] == "CCSDS_OEM_VERS":
            check_version(number, entry[1])
    if draft is None:
        raise at_line(last, "ends the file before any META_START. The file may be truncated.")
    segments.append(draft.segment())
    return Trajectory("OEM", tuple(segments), warnings=() if is_closed else _end_warnings(segments[-1], last))


def _lines(text: str) -> Lines:
    for number, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()) and line[:7].upper() != "COMMENT":
            if len(line) > _LONGEST_LINE:
                raise at_line(number, f"is over the limit of {_LONGEST_LINE} characters.")
            yield number, line


def _entry(number: int, line: str, closing: str) -> tuple[str, str]:
    key, equals, value = line.partition("=")
    if not equals:
        raise at_line(number, f"has {quoted(line)} where KEYWORD = value or {closing} belongs.")
    return key.strip().upper(), value.strip()


def _metadata(start: int, lines: Lines, last: int) -> Draft:
    draft = Draft(start)
    for number, line in lines:
        if line.upper() == "META_STOP":
            return draft
        draft.describe(number, *_entry(number, line, "META_STOP"))
    raise at_line(last, "ends the file before META_STOP. The file is truncated.")


def _covariances(draft: Draft, lines: Lines, last: int) -> None:
    date, frame = None, None
    rows: list[list[float]] = []
    for number, line in lines:
        if date is None:
            if line.upper() == "COVARIANCE_STOP":
                return
            key, value = _entry(number, line, "COVARIANCE_STOP")
            if key != "EPOCH":
                raise at_line(number, f"has {quoted(line)} where a covariance's EPOCH belongs.")
            date, frame, rows = date_at(number, value), None, []
        elif not rows and line.upper().startswith("COV_REF_FRAME"):
            frame = _entry(number, line, "a covariance")[1]
        elif "=" in line or line[0].isalpha() or len(words := line.split()) != len(rows) + 1:
            raise at_line(number, f"should be row {len(rows) + 1} of a covariance, with that many numbers.")
        else:
            rows.append(numbers_at(number, words))
            if len(rows) == 6:
                draft.add_covariance(date, frame, [value for row in rows for value in row])
                date = None
    raise at_line(last, "ends the file before COVARIANCE_STOP. The file is truncated.")


def _end_warnings(segment: Segment, line: int) -> tuple[str, ...]:
    """Nothing closes the last run of states, so only its stated end can show that lines were lost."""
    promised, found = segment.usable[1], segment.span[1]
    before = (int(segment.days[-2]), float(segment.seconds[-2])) if len(segment.days) > 1 else found
    if promised is None or seconds_between(found, promised) <= max(1e-3, 0.99 * seconds_between(before, found)):
        return ()
    return (
        f"Line {line} ends the file at {write_date(*found)}, but its segment runs to {write_date(*promised)}. "
        "The file may be truncated; if that was meant, mend STOP_TIME and USEABLE_STOP_TIME.",
    )
