"""One call of a tool: read the parameters, check them all, then do the work."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from peptally import journal
from peptally.errors import OutputError, PeptallyError, SettingsError
from peptally.openms.command.checks import (
    build_settings,
    file_problems,
    missing_values,
    parse_values,
)
from peptally.openms.command.sources import read_flags, read_ini_values, write_ini_values
from peptally.openms.command.tool import LAUNCH, Launch, Tool, UnsoundMountError, Values
from peptally.openms.command.usage import usage


def run(tool: Tool, arguments: Sequence[str]) -> None:
    everything = not {"--helphelp", "-helphelp"}.isdisjoint(arguments)
    if everything or not {"--help", "-help", "-h"}.isdisjoint(arguments):
        print(usage(tool, everything))
    elif values := _read_or_write_parameters(tool, arguments):
        _work(values)


def _read_or_write_parameters(tool: Tool, arguments: Sequence[str]) -> Values | None:
    """The values to run with, or None if -write_ini has taken them."""
    problems: list[str] = []
    launching = {parameter.name: parameter for parameter in LAUNCH.parameters}
    known = tool.parameters | launching
    given = read_flags(arguments, tool, known, problems)
    flagged = frozenset(given)
    own = {name: given.pop(name) for name in launching if name in given}
    launch = parse_values(launching, own, problems)
    problems += [f"-{name} needs a value." for name, value in launch.items() if value is None]
    start = build_settings([LAUNCH], launch, own, problems).get(LAUNCH)
    if not isinstance(start, Launch):
        raise _refusal(tool, problems)
    if start.ini:
        given = read_ini_values(start.ini, tool, start.instance, problems) | given
    parsed = parse_values(known, given, problems)
    values = Values(tool, build_settings(tool.all_mounts, parsed, given, problems), flagged)
    if start.write_ini:
        problems += file_problems(known, {"write_ini": start.write_ini})
    else:
        problems += missing_values(known, given)
        has_ini = start.ini and os.access(start.ini, os.R_OK)
        problems += file_problems(known, (parsed | {"ini": start.ini}) if has_ini else parsed)
        for check in tool.checks:
            with suppress(UnsoundMountError):
                problems += filter(None, [check(values)])
    if problems:
        raise _refusal(tool, problems)
    if not start.write_ini:
        return values
    write_ini_values(start.write_ini, tool, start.instance, parsed | values.by_name())
    return None


def _refusal(tool: Tool, problems: list[str]) -> SettingsError:
    if len(problems) > 1:
        problems = [f"{len(problems)} problems:", *(f"  - {problem}" for problem in problems)]
    return SettingsError("\n".join([*problems, f"See 'peptally {tool.name} --helphelp'."]))


def _work(values: Values) -> None:
    from peptally.jobs.console import progress_bars
    from peptally.jobs.threads import using_threads

    common = values.common
    with ExitStack() as stack:
        record = stack.enter_context(journal.recording())
        if common.log:
            stack.enter_context(_logging_to(common.log))
        if not common.no_progress:
            stack.enter_context(progress_bars())
        stack.enter_context(using_threads(common.threads))
        if common.debug:
            _note_changed_parameters(values)
        values.tool.run(values)
        if common.debug:
            for step, seconds in record.seconds.items():
                journal.note(f"Time for {step}: {seconds:.2f} s")


def _note_changed_parameters(values: Values) -> None:
    for name, value in values.by_name().items():
        parameter = values.tool.parameters[name]
        if (text := parameter.spell(value)) != parameter.spell(parameter.default):
            journal.note(f"-{name} {text if isinstance(text, str) else ' '.join(text)}")


class _LogFile(logging.FileHandler):
    """Keeps a failure to write, of which `logging` would print a traceback for each line."""

    failure: OSError | None = None

    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        if isinstance(error := sys.exception(), OSError):
            self.failure = error
        else:
            super().handleError(record)


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    try:
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise OutputError(f"-log {path} cannot be written: {error.strerror}.") from None
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    level = journal.logger.level
    journal.logger.setLevel(min(logging.INFO, journal.logger.getEffectiveLevel()))
    journal.logger.addHandler(handler)
    try:
        yield
    except PeptallyError as error:
        # Straight to the file: the console is told by whoever catches the error.
        handler.handle(logging.makeLogRecord({"levelname": "ERROR", "msg": str(error)}))
        raise
    finally:
        journal.logger.removeHandler(handler)
        journal.logger.setLevel(level)
        with suppress(OSError):  # every line was flushed, so this one is known
            handler.close()
    if handler.failure:
        raise OutputError(
            f"-log {path} cannot be written: {handler.failure.strerror}. The results are whole; "
            "check that the log's folder has room."
        )
