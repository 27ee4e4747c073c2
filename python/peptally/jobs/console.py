"""Messages and progress bars on the terminal."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from peptally import journal


class _Messages(logging.Handler):
    """Findings go to standard output and warnings to standard error, as plain text."""

    def emit(self, record: logging.LogRecord) -> None:
        # The streams are looked up late because progress bars replace them while they are shown.
        with suppress(OSError):  # a reader that has left, or has no room, need not stop the job
            if record.levelno >= logging.WARNING:
                print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)
            else:
                print(record.getMessage(), flush=True)


@contextmanager
def showing_messages() -> Iterator[None]:
    handler, level = _Messages(), journal.logger.level
    journal.logger.addHandler(handler)
    journal.logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        journal.logger.removeHandler(handler)
        journal.logger.setLevel(level)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Draw a bar for the task in progress, if a person is watching."""
    if not sys.stderr.isatty():
        yield
        return

    from rich import progress
    from rich.console import Console

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar = bars.add_task("Working", total=None)

    def show(task: str, share_done: float) -> None:
        bars.update(bar, description=task, total=1.0, completed=share_done)

    with bars, journal.showing_progress(show):
        yield
