"""One job at a time in a folder, by a lock that the system drops when its process ends."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from peptally.errors import OutputError
from peptally.interrupts import cleaning_up

_LOCK = ".peptally.lock"


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep out other processes and threads. Gives False on a file system that has no locks."""
    path = folder / _LOCK
    while True:
        with path.open("ab") as file:
            try:
                is_alone = _lock(file.fileno())
            except (BlockingIOError, PermissionError):
                raise OutputError(
                    f"Another job of peptally is working in {folder}. "
                    "Wait for it to end, or choose another folder with --out."
                ) from None
            # The job before us may have removed the file between our opening and locking it.
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                continue
            with cleaning_up(partial(_release, path, file)):
                yield is_alone
            return


def _release(path: Path, file: BinaryIO) -> None:
    if sys.platform == "win32":  # which removes no open file
        file.close()
    with suppress(OSError):
        path.unlink()


def _lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True
