"""Performing tasks on this machine."""

from collections.abc import Generator, Sequence

from peptally.errors import OutputError, PeptallyError, SettingsError, file_error
from peptally.interrupts import Workers
from peptally.io.files import size_of
from peptally.io.results.stage_store import StoredResult
from peptally.jobs.memory import release_memory
from peptally.jobs.stages.stage import Task

# A result, or what is wrong with that one run.
Outcome = StoredResult | PeptallyError

_SMALL_FILE = 250e6  # bytes


def attempt(task: Task, memory: int) -> Outcome:
    """What would befall every other run too, such as a full disk, is raised and not returned."""
    try:
        return task.perform(memory)
    except (OutputError, SettingsError):
        raise
    except PeptallyError as error:
        return error.with_traceback(None)  # whose frames would keep the run's spectra
    except MemoryError:
        return file_error(task.path, "it does not fit into memory. Give the job more.")
    except OSError as error:
        return file_error(task.path, f"cannot be read: {error.strerror or error}.")
    except Exception as bug:
        return file_error(
            task.path,
            f"peptally failed on it ({type(bug).__name__}: {bug}). Convert the raw file again; if "
            "that does not help, please report this as a bug.",
        )


def perform_here(
    tasks: Sequence[Task], memory: int, threads: int
) -> Generator[Outcome, None, None]:
    """In order. Small runs go two at a time, as much of their work uses only one thread."""
    small = min(_SMALL_FILE, memory / 20)
    if min(threads, len(tasks)) < 2 or any(size_of(task.path) > small for task in tasks):
        for task in tasks:
            yield _attempt_and_tidy(task, memory)
        return
    with Workers(2) as pool:
        for running in [pool.submit(_attempt_and_tidy, task, memory) for task in tasks]:
            yield running.result()


def _attempt_and_tidy(task: Task, memory: int) -> Outcome:
    outcome = attempt(task, memory)
    release_memory()
    return outcome
