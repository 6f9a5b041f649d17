"""The package's compiled C, run on aarch64 under QEMU in place of this processor.

Both processors lay out memory alike. So each call copies every block that cffi has handed out to the emulated program,
which moves the pointers in them, makes the call, and hands the blocks back.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cffi
import numpy as np

from midcourse.c_kernels import build

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
_CALLER = Path(__file__).with_name("emulated_call.c")


class Memory:
    """Notes, and keeps alive, each block that cffi allocates or points to from now on."""

    def __init__(self, monkeypatch):
        self._blocks = []
        for method in ("new", "from_buffer"):
            monkeypatch.setattr(cffi.FFI, method, self._noting(getattr(cffi.FFI, method)))

    def _noting(self, method):
        def noted(ffi, *arguments, **options):
            made = method(ffi, *arguments, **options)
            self._blocks.append((address_of(ffi, made), len(ffi.buffer(made)), made))
            return made

        return noted

    def spans(self):
        """Starts and ends, with those that touch or overlap joined."""
        spans = []
        for start, size in sorted(block[:2] for block in self._blocks):
            if spans and start <= spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], start + size)
            else:
                spans.append([start, start + size])
        return spans


def address_of(ffi, pointer):
    return int(ffi.cast("uintptr_t", pointer))


class Emulated:
    """Takes the place of a library's `lib`. The functions that are named run emulated, and count their `calls`."""

    def __init__(self, library, names, units, monkeypatch, folder, callbacks=None):
        """`units` has files and flags for each object. `callbacks` gives functions' addresses on this processor."""
        self._library, self._names, self._memory, self.calls = replace(library), names, Memory(monkeypatch), 0
        self._program, callbacks = folder / "program", callbacks or {}
        texts = [f"void {name}(void);" for name in callbacks] + [
            f"#define CALLBACKS {''.join(f'{{{at}u, {name}}},' for name, at in callbacks.items())} {{0, 0}}"
        ]
        cases = ""
        for number, name in enumerate(names):
            kind = library.ffi.typeof(getattr(library.lib, name))
            words = ", ".join(f"words[{index}]" for index in range(len(kind.args)))
            texts.append(f"{kind.result.cname} {name}({', '.join(['uint64_t'] * len(kind.args))});")
            cases += f"number == {number} ? (uint64_t){name}({words}) : "
        (folder / "functions.h").write_text("\n".join([*texts, f"#define CALL(number, words) ({cases}0)\n"]))
        objects = [self._compiled(folder / f"unit{index}", *unit) for index, unit in enumerate(units)]
        subprocess.run([COMPILER, "-static", f"-I{folder}", _CALLER, *objects, "-lm", "-o", self._program], check=True)
        monkeypatch.setitem(vars(library), "lib", self)

    def _compiled(self, folder, files, flags):
        folder.mkdir()
        for name, text in {**files, "unit.c": build.unit_of(files)}.items():
            (folder / name).write_text(text, encoding="utf-8")
        words = [COMPILER, build.OPTIMISATION, "-fno-math-errno", *flags, "-c", "unit.c"]
        subprocess.run(words, cwd=folder, check=True)
        return folder / "unit.o"

    def __getattr__(self, name):
        if name not in self._names:
            return getattr(self._library.lib, name)
        return lambda *arguments: self._call(self._names.index(name), arguments)

    def _call(self, number, arguments):
        ffi, spans = self._library.ffi, self._memory.spans()
        words = [each if isinstance(each, int) else address_of(ffi, each) for each in arguments]
        blocks = [ffi.buffer(ffi.cast("char *", start), end - start) for start, end in spans]
        head = np.array([number, len(words), *words, len(spans), *np.ravel(spans)], np.uint64)
        given = b"".join([head.tobytes(), *map(bytes, blocks)])
        back = subprocess.run([EMULATOR, self._program], input=given, stdout=subprocess.PIPE, check=True).stdout
        place = 8
        for block in blocks:
            if (content := back[place : place + len(block)]) != bytes(block):
                block[:] = content
            place += len(block)
        self.calls += 1
        return int.from_bytes(back[:8], sys.byteorder)
