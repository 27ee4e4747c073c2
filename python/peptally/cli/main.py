"""The entry point: chooses the command, and turns a user's mistake into exit status 2."""

import atexit
import gc
import os
import sys
from itertools import pairwise

from peptally.cli.signals import stopping_on_signals
from peptally.errors import PeptallyError, is_core_fault
from peptally.jobs.console import showing_messages
from peptally.openms import TOOLS, run_tool


def script() -> None:
    """`main` as a process of its own, tuned for a short life."""
    # Imports make many lasting objects and little garbage; looking for it costs a tenth of them.
    gc.set_threshold(200_000)
    # The thread that feeds the core needs the interpreter often, and only for a moment.
    sys.setswitchinterval(0.0005)
    # Freeing every module and table one by one would take another fifth of a second.
    atexit.register(gc.freeze)
    # pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    with stopping_on_signals():
        main()


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    _limit_library_threads(arguments)
    try:
        with showing_messages():
            # Single-dash flags cannot go through typer, and so do not pay for importing it.
            if arguments and arguments[0] in TOOLS:
                run_tool(arguments[0], arguments[1:])
            else:
                from peptally.cli.native import app

                app(arguments, prog_name="peptally")
    except PeptallyError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except BaseException as error:
        if not is_core_fault(error):
            raise
        print(
            f"Error: peptally has failed by a fault of its own ({error}). "
            "Please report it, with the command and the inputs.",
            file=sys.stderr,
        )
        sys.exit(1)


def _limit_library_threads(arguments: list[str]) -> None:
    """polars and BLAS size their thread pools when they are imported, so this comes first."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = [word for argument in arguments for word in argument.split("=", 1)]
    for flag, value in pairwise(words):
        if flag in ("--threads", "-threads") and value.isdecimal() and 0 < int(value) <= 1024:
            os.environ.setdefault("POLARS_MAX_THREADS", value)
