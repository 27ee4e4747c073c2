"""How many threads a job may use."""

from collections.abc import Iterator
from contextlib import contextmanager

from peptally import _core
from peptally.errors import SettingsError, is_core_fault
from peptally.interrupts import job_threads, stopping_helpers

_MOST = 1024


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Run the core's kernels on this many threads inside the block; on all cores for None or 0.

    If the block fails or is interrupted, no thread goes on working for it.
    """
    if not 0 <= (threads or 0) <= _MOST:
        raise SettingsError(f"threads is {threads}. Give 1 to {_MOST}, or 0 for all cores.")
    before, token = _core.set_threads(threads or 0), job_threads.set(threads)
    try:
        with stopping_helpers():
            yield
    except BaseException as error:
        # A panic outside the kernels would pass through a caller's `except Exception`.
        if is_core_fault(error) and not isinstance(error, Exception):
            raise _core.CoreError(str(error)) from error
        raise
    finally:
        _core.set_threads(before)
        job_threads.reset(token)
