"""Writing an export, without ever touching a file that an export did not write."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import write_atomically

MANIFEST = "midcourse-export.sha256"  # as `sha256sum --check` reads it

_LINE = re.compile(r"([0-9a-f]{64})  ((?:src/)?\w[\w.]*)", re.ASCII)  # no name can lead out of the folder

_Entry = tuple[str, str]  # a file's name and its digest


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not take an export."""
    for path in (*reversed(folder.absolute().parents), folder, folder / "src"):
        if (path.exists() or path.is_symlink()) and not path.is_dir():
            raise InputError(f"{path} is not a folder. Choose another place for the export.")
    if (folder / "src").is_symlink():
        raise InputError(f"{folder / 'src'} is a link, which export does not follow. Choose another folder.")


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the files, and remove those of an earlier export that are not among them.

    If any of this would lose a file that is not as an export left it, raises InputError and changes nothing.
    """
    check_folder(folder)
    new, old = {_entry(name, content) for name, content in files.items()}, _read_manifest(folder / MANIFEST)
    present = {name: _entry_on_disk(folder, name) for name, _ in old | new}
    if foreign := sorted(name for name, entry in present.items() if entry and entry not in old | new):
        listed = ", ".join(foreign[:5]) + f" and {len(foreign) - 5} more" * (len(foreign) > 5)
        raise InputError(
            f"{folder} has files that export did not write, or that were changed since: {listed}. "
            "Move them away, or choose another folder. Nothing was written."
        )
    (folder / "src").mkdir(parents=True, exist_ok=True)
    _write_manifest(folder, old | new)  # so that the next export knows both, if this one is cut short
    for name, entry in present.items():
        if name not in files:
            (folder / name).unlink(missing_ok=True)
        elif entry not in new:
            write_atomically(folder / name, files[name])
    _write_manifest(folder, new)


def _entry(name: str, content: bytes) -> _Entry:
    return name, hashlib.sha256(content).hexdigest()


def _entry_on_disk(folder: Path, name: str) -> _Entry | None:
    path = folder / name
    if path.is_file() and not path.is_symlink():
        return _entry(name, path.read_bytes())
    return (name, "not a plain file") if path.exists() or path.is_symlink() else None


def _read_manifest(path: Path) -> set[_Entry]:
    if not (path.exists() or path.is_symlink()):
        return set()
    is_plain = path.is_file() and not path.is_symlink()
    lines = [_LINE.fullmatch(line) for line in path.read_text("ascii", "replace").splitlines()] if is_plain else []
    if not lines or not all(lines):
        raise InputError(f"{path} is not an export's list of files. Move it away, or choose another folder.")
    return {(line[2], line[1]) for line in lines if line}


def _write_manifest(folder: Path, entries: Iterable[_Entry]) -> None:
    write_atomically(folder / MANIFEST, "".join(f"{digest}  {name}\n" for name, digest in sorted(entries)))
