"""Keeping two runs out of one folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from midcourse.c_kernels.errors import InputError

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and refuse it to any other run until the block ends. A new folder that stays empty is removed.

    The lock is the operating system's, so it ends with the process however that dies. The file alone means nothing.
    """
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / LOCK
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = os.path.samestat(os.fstat(file.fileno()), path.stat())  # unless a run removed it as it ended
        except (BlockingIOError, FileNotFoundError):
            is_ours = False
        except OSError:  # the file system has no locks
            is_ours = True
        if not is_ours:
            raise InputError(f"{folder} is in use by another run. Wait for it to end, or choose another folder.")
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
                for each in made:
                    each.rmdir()
