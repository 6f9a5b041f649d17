"""The one way that C is built: compiled for this processor on first use, cached, and loaded with cffi."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import MappingProxyType
from typing import Any

from cffi import FFI

from midcourse.c_kernels.errors import BuildError
from midcourse.c_kernels.files import write_atomically

OPTIMISATION = "-O3"  # unless CC has a level of its own
COMMON_FLAGS = ("-fPIC", "-shared", "-fno-math-errno")
_NATIVE_FLAGS = (("-march=native",), ("-mcpu=native",), ())


@dataclass(frozen=True)
class Compiler:
    """The C compiler, set up for this processor."""

    command: tuple[str, ...]
    macros: str  # all that it predefines, which names its version and the processor's features

    @property
    def lanes(self) -> int:
        """How many doubles one vector register holds."""
        return 8 if "__AVX512F__" in self.macros else 4 if "__AVX2__" in self.macros else 2


@dataclass(frozen=True)
class Library:
    """Loaded C. Calls through `lib` release the interpreter lock."""

    ffi: Any
    lib: Any


_loaded: dict[str, Library] = {}
_locks: dict[str, threading.Lock] = {}


@cache
def sources(folder: str) -> Mapping[str, str]:
    """The hand-written C of one folder of this package, by file name. It is read once, as Python's own code is."""
    paths = sorted((Path(__file__).parent / folder).glob("*.[ch]"))
    return MappingProxyType({path.name: path.read_text(encoding="utf-8") for path in paths})


def declarations_of(header: str, sizes: Mapping[str, int] | None = None) -> str:
    """A header as cffi reads it: without its preprocessor lines, and with `sizes` as constants."""
    header = re.sub(r"#ifdef __cplusplus.*?#endif", "", header, flags=re.DOTALL)
    constants = "".join(f"#define {name} {value}\n" for name, value in (sizes or {}).items())
    return constants + re.sub(r"^\s*#.*$", "", header, flags=re.MULTILINE)


def compiler() -> Compiler:
    """The compiler that `CC` names; or else `cc`; or else that of the `compiler` extra."""
    return _probe(os.environ.get("CC", "").strip() or _usual_compiler())


@cache
def _usual_compiler() -> str:
    if shutil.which("cc") or not (zig := find_spec("ziglang")) or not zig.origin:
        return "cc"
    return shlex.join([str(Path(zig.origin).with_name("zig")), "cc"])


def cache_folder() -> Path:
    """Where compiled libraries are kept. Anything in it may be deleted at any time."""
    if chosen := os.environ.get("MIDCOURSE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "midcourse"


def unit_of(files: Mapping[str, str]) -> str:
    """The source that takes in all their `.c` files."""
    return "".join(f'#include "{file}"\n' for file in sorted(files) if file.endswith(".c"))


def load_library(files: Mapping[str, str], declarations: str, flags: Sequence[str] = ()) -> Library:
    """Compile the `.c` files among `files` (name to text) as one unit, unless they are cached, and load them."""
    tool = compiler()
    level = () if any(word.startswith("-O") for word in tool.command) else (OPTIMISATION,)
    command = (*tool.command, *level, *COMMON_FLAGS, *flags)
    key = _digest(repr((sorted(files.items()), declarations, command, tool.macros)).encode())
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            ffi = FFI()
            ffi.cdef(declarations)
            _loaded[key] = Library(ffi, _open_cached(ffi, key) or _compile_and_open(ffi, key, files, command))
        return _loaded[key]


@cache
def _probe(name: str) -> Compiler:
    detail = ""
    for native in _NATIVE_FLAGS:
        try:
            command = (*shlex.split(name), *native)
            done = subprocess.run([*command, "-dM", "-E", "-x", "c", "-"], input="", capture_output=True, text=True)
        except (OSError, ValueError) as error:
            detail = str(error)
            break
        if done.returncode == 0 and "__GNUC__" in done.stdout:
            return Compiler(command, "\n".join(sorted(done.stdout.splitlines())))
        detail = done.stderr.strip()[-300:] or "it is neither GCC nor Clang"
    raise BuildError(
        f"The C compiler {name!r} does not work: {detail}. Get one with: pip install 'midcourse[compiler]'. Or install "
        "GCC or Clang (Debian and Ubuntu: apt install build-essential; macOS: xcode-select --install), or set CC to "
        "the one to use."
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _open_cached(ffi: FFI, key: str) -> Any:
    # A library's name ends in the digest of its bytes, so damage shows before it is loaded, and processes that
    # build at the same time cannot spoil each other's files.
    with suppress(OSError):
        for path in cache_folder().glob(f"{key}-*.so"):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return ffi.dlopen(str(path))
            path.unlink()
    return None


def _compile_and_open(ffi: FFI, key: str, files: Mapping[str, str], command: Sequence[str]) -> Any:
    with tempfile.TemporaryDirectory(prefix="midcourse-") as name:
        folder = Path(name)
        for file, text in {**files, "unit.c": unit_of(files)}.items():
            (folder / file).write_text(text, encoding="utf-8")
        built = folder / f"{key}.so"
        words = [*command, str(folder / "unit.c"), "-o", str(built), "-lm"]
        done = subprocess.run(words, capture_output=True, text=True)
        if done.returncode != 0:
            raise BuildError(f"{command[0]} could not compile the C sources:\n{done.stderr.strip()[:3000]}")
        content = built.read_bytes()
        with suppress(OSError):  # a cache that cannot be written costs only time
            cache_folder().mkdir(parents=True, exist_ok=True)
            write_atomically(cache_folder() / f"{key}-{_digest(content)}.so", content)
        try:
            return _open_cached(ffi, key) or ffi.dlopen(str(built))
        except OSError as error:
            raise BuildError(f"Compiled C could not be loaded: {error}. Set MIDCOURSE_CACHE to a folder.") from None
