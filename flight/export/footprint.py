"""The memory that a flight module takes, measured by compiling it."""

import re
from dataclasses import dataclass
from pathlib import Path

from midcourse.flight.code import FlightCode
from midcourse.flight.export.stack import compiled_functions, deepest_chain, disassembled_functions
from midcourse.flight.export.toolchain import OPTIMISATION, Toolchain, run_tool

_STATE = '#include "midcourse.h"\nunsigned char state[sizeof(mc_flight)] = {1};\n'


@dataclass(frozen=True)
class Footprint:
    """Sizes in bytes, the table aside. For a Cortex-M7 they include the routines of the C library that are called."""

    processor: str
    compiler: str
    code_bytes: int  # instructions and constants
    state_bytes: int  # an mc_flight, and any data of the library's
    stack_bytes: int  # the most that any call can take
    ram_bytes: int  # the state and the stack


def compile_and_measure(code: FlightCode, tools: Toolchain, folder: Path) -> tuple[list[str], Footprint]:
    """The names of the module's objects, compiled in `folder`, and what they take."""
    macros = dict(re.findall(r"#define (\w+) (.*)", tools.run(folder, "-dM", "-E", "-x", "c", "/dev/null")))
    is_clang = "__clang__" in macros
    has_graph = not is_clang and int(macros["__GNUC__"]) >= 10
    objects = tools.compile(folder, code.files(), ["-fcallgraph-info=su" if has_graph else "-fstack-usage"])
    tools.run(folder, "-nostdlib", *objects, *tools.linking, "-o", "module")
    code_bytes, data = _sizes(tools, folder, "module")
    state = data + _sizes(tools, folder, *tools.compile(folder, {"state.c": _STATE}))[1]
    stack = _stack_bound(tools, folder)
    compiler = "GCC " * (not is_clang) + macros["__VERSION__"].strip('" ') + f", {OPTIMISATION}"
    return objects, Footprint(tools.processor, compiler, code_bytes, state, stack, state + stack)


def _stack_bound(tools: Toolchain, folder: Path) -> int:
    if not (report := "".join(path.read_text() for path in folder.glob("*.ci"))):
        # Without a call graph, no chain is deeper than all frames together.
        return sum(int(line.split()[-2]) for path in folder.glob("*.su") for line in path.read_text().splitlines())
    listing = run_tool([tools.disassembler, "-d", "module"], folder) if tools.disassembler else ""
    return deepest_chain(disassembled_functions(listing) | compiled_functions(report))


def _sizes(tools: Toolchain, folder: Path, name: str) -> tuple[int, int]:
    """The bytes that an object only reads, and those that it may write."""
    text, data, zeroed = map(int, run_tool([tools.size, name], folder).splitlines()[1].split()[:3])
    return text, data + zeroed
