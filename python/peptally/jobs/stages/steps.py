"""A job cut into commands of their own, for a workflow manager to schedule.

The steps that see all runs are the job itself, broken off where the next per-run stage begins.
"""

import shlex
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from peptally import journal
from peptally.errors import PeptallyError, SettingsError, counted, did_you_mean, file_error, listed
from peptally.io.files import run_name
from peptally.io.results.stage_store import (
    STAGES,
    StageStore,
    StoredResult,
    read_sealed,
    write_sealed,
)
from peptally.jobs.dia.run import SecondLook
from peptally.jobs.memory import memory_budget
from peptally.jobs.stages.job import Job, before_stage
from peptally.jobs.stages.local import attempt
from peptally.jobs.stages.stage import Task
from peptally.jobs.stages.task_files import TASK, read_task, write_tasks
from peptally.jobs.threads import using_threads

# Runs a command line of `peptally`.
Command = Callable[[list[str]], object]

_PLAN = "plan.json"


class _BrokenOffError(Exception):
    pass


def plan(arguments: list[str], run: Command) -> None:
    """Check the inputs of a command, and lay out the tasks of its first stage."""

    def lay_out(job: Job, tasks: list[Task]) -> None:
        if job.settings.cluster.is_used:
            raise SettingsError("The workflow manager places the stages. Leave out the cluster.")
        write_tasks(tasks)
        content = {
            "arguments": arguments,
            "directory": str(Path.cwd()),
            "keep_going": job.settings.keep_going,
            "runs": [run_name(path) for path in job.inputs["run"]],
            "tasks": {"run": _listing(tasks)},
        }
        write_sealed(job.store.root / _PLAN, content)
        journal.tell(
            f"Planned {counted(len(tasks), 'run')}. "
            f"Next, for each run: {_step('run', job.store.root.parent)} RUN"
        )
        raise _BrokenOffError

    with _breaking_off(lay_out):
        run(arguments)


def align(folder: Path, run: Command) -> None:
    """Score and align the searched DIA runs, and lay out the tasks of the second look."""
    planned = _read_plan(folder)
    if planned["arguments"][0] != "swath":
        raise SettingsError(_only_swath(folder))

    def lay_out(job: Job, tasks: list[Task]) -> None:
        if isinstance(tasks[0].stage, SecondLook):
            write_tasks(tasks)
            planned["tasks"]["requantify"] = _listing(tasks)
            write_sealed(job.store.root / _PLAN, planned)
            journal.tell(f"Next, for each run: {_step('requantify', folder)} RUN")
            raise _BrokenOffError

    with _breaking_off(lay_out):
        _replay(planned, run)


def combine(folder: Path, run: Command) -> None:
    _replay(_read_plan(folder), run)


def per_run(step: str, folder: Path, run: str, threads: int | None, memory: str | None) -> None:
    """Perform one run's task of the step `run` or `requantify`. Many may do so at once."""
    planned = _read_plan(folder)
    name = run if run in planned["runs"] else run_name(Path(run))
    if name not in planned["runs"]:
        raise SettingsError(
            f"The plan has no run '{name}'.{did_you_mean(name, planned['runs'])} "
            f"It has {listed(planned['runs'])}."
        )
    if step not in planned["tasks"]:
        if planned["arguments"][0] != "swath":
            raise SettingsError(_only_swath(folder))
        raise SettingsError(f"The runs are not aligned yet. First: {_step('align', folder)}")
    if name not in planned["tasks"][step]:
        journal.warn(f"The run '{name}' has failed in an earlier step, and is left out.")
        return
    task = read_task(StageStore(folder / STAGES).place(planned["tasks"][step][name], name) / TASK)
    earlier = task.reusable()
    if isinstance(earlier, StoredResult):
        journal.tell(f"Reusing '{name}' from {task.place}.")
        return
    if earlier:
        journal.tell(f"Redoing '{name}': {earlier}.")
    with using_threads(threads):
        outcome = attempt(task, memory_budget(memory))
    if not isinstance(outcome, PeptallyError):
        journal.repeat(journal.Journal(**outcome.said))
    elif planned["keep_going"]:
        journal.warn(f"The run '{name}' failed. {outcome}")
    else:
        raise outcome


def _step(name: str, folder: Path) -> str:
    return shlex.join(["peptally", "stage", name, str(folder)])


def _only_swath(folder: Path) -> str:
    return f"Only swath has this step. Go on with: {_step('combine', folder)}"


def _listing(tasks: list[Task]) -> dict[str, str]:
    return {task.run: task.stage.name for task in tasks}


def _read_plan(folder: Path) -> dict[str, Any]:
    try:
        return read_sealed(folder / STAGES / _PLAN)
    except ValueError:
        raise file_error(folder, "it holds no plan. Start with `peptally stage plan`.") from None


def _replay(planned: dict[str, Any], run: Command) -> None:
    if not Path(planned["directory"]).is_dir():
        raise file_error(
            planned["directory"], "the plan was made there, but it is gone. Plan anew."
        )
    with chdir(planned["directory"]):
        run(planned["arguments"])


@contextmanager
def _breaking_off(listener: Callable[[Job, list[Task]], None]) -> Iterator[None]:
    token = before_stage.set(listener)
    try:
        yield
    except _BrokenOffError:
        pass
    finally:
        before_stage.reset(token)
