"""A bound on the stack, from each function's frame and the calls between them. Nothing in flight recurses."""

import re
from dataclasses import dataclass, field
from functools import cache

_POINTER = "__indirect_call"  # GCC's name for whatever a call through a pointer reaches


@dataclass
class Function:
    """One node of a call graph."""

    frame: int = 0  # in bytes
    callees: set[str] = field(default_factory=set)


def compiled_functions(report: str) -> dict[str, Function]:
    """The functions in what GCC's -fcallgraph-info=su writes."""
    frames = re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', report)
    functions = {name: Function(int(size)) for name, size in frames}
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', report):
        functions[caller].callees.add(callee)
    # A static function is named "file:function". One that nothing calls by name is there to be called by a pointer.
    called = {name for each in functions.values() for name in each.callees}
    return {**functions, _POINTER: Function(0, {name for name in functions if ":" in name} - called)}


def disassembled_functions(listing: str) -> dict[str, Function]:
    """The functions in objdump's listing of Thumb code, for a library that came with no report.

    A frame is the sum of all that its function pushes or reserves, on any path.
    """
    functions = {}
    for name, body in re.findall(r"^\w+ <([\w.]+)>:\n((?:.+\n)*)", listing, re.MULTILINE):
        pushes = re.findall(r"\t(?:v?push(?:\.w)?\t|v?stmdb\tsp!, )\{(.*)\}", body)
        reserved = re.findall(r"\tsub(?:w|\.w)?\tsp, (?:sp, )?#(\d+)", body) + re.findall(r"\[sp, #-(\d+)\]!", body)
        callees = set(re.findall(r"\tb[\w.]*\t\w+ <([\w.]+)>", body)) - {name}
        functions[name] = Function(sum(map(_bytes_pushed, pushes)) + sum(map(int, reserved)), callees)
    return functions


def deepest_chain(functions: dict[str, Function]) -> int:
    """The stack that the deepest chain of calls takes. A function that is not listed counts as taking none."""

    @cache
    def depth(name: str) -> int:
        function = functions.get(name, Function())
        return function.frame + max(map(depth, function.callees), default=0)

    return max(map(depth, functions))


def _bytes_pushed(registers: str) -> int:
    """From a list such as "r4, r5, lr" or "d8-d10"."""
    if span := re.fullmatch(r"[ds](\d+)-[ds](\d+)", registers):
        count = int(span[2]) - int(span[1]) + 1
    else:
        count = registers.count(",") + 1
    return count * (8 if registers.startswith("d") else 4)
