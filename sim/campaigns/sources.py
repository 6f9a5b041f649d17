"""What tells one midcourse from another, where the version number does not."""

import hashlib
import re
from functools import cache
from importlib import import_module
from pathlib import Path

_LAYERS = ("api", "c_kernels", "flight", "ground", "sim")
_SOURCE = re.compile(r"[\w/]+\.(py|c|h)")  # which leaves out what editors keep beside one


@cache
def sources_digest() -> str:
    """A hash of the code that can change a result. It is taken once, since a process keeps the code that it loaded."""
    files = {path.name: path for path in _folder("midcourse").iterdir() if _SOURCE.fullmatch(path.name)}
    for layer in _LAYERS:
        folder = _folder(f"midcourse.{layer}")
        inside = {str(path.relative_to(folder)): path for path in folder.rglob("*")}
        files |= {f"{layer}/{name}": path for name, path in inside.items() if _SOURCE.fullmatch(name)}
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        digest.update(name.encode() + hashlib.sha256(path.read_text("utf-8").encode()).digest())  # with any line ends
    return digest.hexdigest()


def _folder(package: str) -> Path:
    return Path(import_module(package).__path__[0])
