"""A CCSDS message as a run of keywords, from text or XML. An OEM, which can be huge, has readers of its own."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from midcourse.ground.trajectories.segment import at_line, numbers_at, quoted

_WITH_UNIT = re.compile(r"(.*\S)\s*\[([^\[\]]*)\]")


class Entry(NamedTuple):
    """A keyword with its value. A block has the keys NAME_START and NAME_STOP, and a line of data has none."""

    line: int
    key: str
    value: str = ""
    unit: str | None = None

    def number(self, unit: str) -> float:
        """The value, which the standard has in that unit."""
        if self.unit is not None and "".join(self.unit.lower().split()) != unit:
            raise at_line(self.line, f"gives {self.key} in {quoted(self.unit)}, but the standard has it in {unit}.")
        return numbers_at(self.line, [self.value])[0]


def entries(text: str) -> list[Entry]:
    """All but the comments, in order."""
    found = _from_xml(text.lstrip()) if text.lstrip().startswith("<") else _from_text(text)
    return [each for each in found if each.key != "COMMENT"]


def _from_text(text: str) -> Iterator[Entry]:
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line[:7].upper() == "COMMENT":
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            is_block = line.upper().endswith(("_START", "_STOP"))
            yield Entry(number, line.upper()) if is_block else Entry(number, "", line)
        elif match := _WITH_UNIT.fullmatch(value[:1000]):
            yield Entry(number, key.upper(), match[1], match[2])
        else:
            yield Entry(number, key.upper(), value)


def _from_xml(text: str) -> list[Entry]:
    parser, found = expat.ParserCreate("utf-8"), list[Entry]()
    opened: list[tuple[int, str | None]] = []  # where each open element is among those found, and its unit
    words: list[str] = []

    def name_of(tag: str) -> str:
        return tag.rpartition(":")[2].upper()

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append((len(found), attributes.get("units")))
        found.append(Entry(parser.CurrentLineNumber, f"{name_of(tag)}_START"))
        words.clear()

    def end(tag: str) -> None:
        (place, unit), name = opened.pop(), name_of(tag)
        if place < len(found) - 1:
            found.append(Entry(parser.CurrentLineNumber, f"{name}_STOP"))
        else:  # it holds no other
            found[place] = Entry(found[place].line, "" if name.endswith("LINE") else name, "".join(words).strip(), unit)

    def refuse_doctype(*_: object) -> None:
        raise at_line(parser.CurrentLineNumber, "has a DOCTYPE, whose entities could expand without limit. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = words.append, refuse_doctype
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise at_line(error.lineno, f"is not well-formed XML: {expat.ErrorString(error.code)}.") from None
    return found
