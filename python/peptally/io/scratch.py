"""Where a job puts what does not fit into memory."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import BufferedRandom
from pathlib import Path
from threading import Lock

from peptally.errors import OutputError

_folder: ContextVar[Path | None] = ContextVar("spill_folder", default=None)


@contextmanager
def spilling_into(folder: Path | None) -> Iterator[None]:
    """Beside the results: on a cluster, the system's temporary folder often lies in memory."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


class ScratchFile:
    """Made on its first use, and gone with this object. It has no name, so no crash leaves it."""

    def __init__(self, failure: str, folder: Path | None = None, option: str = "--out") -> None:
        """An error's message starts with `failure`, and names the `option` for the folder."""
        self._failure, self._folder, self._option = failure, folder or _folder.get(), option
        self._lock = Lock()
        self._file: BufferedRandom | None = None

    @contextmanager
    def opened(self) -> Iterator[BufferedRandom]:
        """For one thread at a time."""
        try:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                    # Closing the buffer would try again to write what a full disk has refused.
                    weakref.finalize(self, self._file.raw.close)
                yield self._file
        except OSError as error:
            raise OutputError(
                f"{self._failure} in {self._folder or tempfile.gettempdir()}: "
                f"{error.strerror}. Name a folder with more room "
                + (f"as {self._option}." if self._folder else "in the variable TMPDIR.")
            ) from None
