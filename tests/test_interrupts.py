"""Ctrl-C and SIGTERM. Each child signals itself, in work that would otherwise outlast the test."""

import os
import signal
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest

from peptally import _core, journal
from peptally.cli import main as entry
from peptally.interrupts import Workers, checkpoint
from peptally.io.files import digest_of
from peptally.io.prefetch import prefetched
from peptally.jobs.threads import using_threads

PRELUDE = """
import os, signal, sqlite3, sys, threading
from pathlib import Path
import numpy as np
import polars
from peptally import _core
from peptally.cli import main as entry
from peptally.interrupts import Workers
from peptally.io.files import atomic_output, scratch_folder
from peptally.io.prefetch import prefetched
from peptally.io.results.folder import holding, staged_results
from peptally.jobs.threads import using_threads

def soon(number=signal.SIGINT):
    threading.Timer(0.2, os.kill, [os.getpid(), number]).start()

def roll_up(rows, samples):
    matrix = np.random.default_rng(0).uniform(1, 2, (8, samples))
    return _core.fit_profiles(matrix, None, np.arange(rows) % 8, np.array([0, rows]), "maxlfq")

def endless_kernel():
    roll_up(200, 50_000)

def endless_query():
    counting = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)"
    sqlite3.connect(":memory:").execute(f"{counting} SELECT count(*) FROM n")

def in_pool():
    with Workers(2) as pool:
        list(pool.map(lambda _: endless_kernel(), range(5)))

def in_prefetch():
    stream = prefetched(endless_kernel() if step else 1 for step in range(2))
    for _ in stream:
        endless_kernel()
"""


def child(code, folder):
    return subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)},
        # A shell's background job would hand down that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
        timeout=60,
    )


def test_a_caller_gets_keyboard_interrupt_from_any_thread_and_can_call_again(tmp_path):
    code = """
    before, errors = roll_up(8, 5), []
    for work in (endless_kernel, in_pool, in_prefetch):
        try:
            with using_threads(2):
                soon()
                work()
        except KeyboardInterrupt as error:
            errors.append(error)  # which keeps the frames alive, as a notebook does
        print(len(errors), (roll_up(8, 5) == before).all())
    """
    done = child(code, tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "1 True\n2 True\n3 True\n", "")


@pytest.mark.parametrize(
    ("work", "number", "word"),
    [
        ("endless_kernel", signal.SIGINT, "Interrupted"),
        ("in_pool", signal.SIGTERM, "Terminated"),
        ("endless_query", signal.SIGINT, "Interrupted"),
    ],
)
def test_a_command_ends_with_one_line_and_leaves_no_trace(tmp_path, work, number, word):
    code = f"""
    import peptally

    def job(*_, **__):
        out = Path("out")
        with holding(out), staged_results(out, {{}}) as stage, scratch_folder() as temporary:
            with atomic_output(Path("earlier.tsv")) as scratch:
                for path in (scratch, stage / "proteins.tsv", temporary / "inflated"):
                    path.write_text("new")
                soon({int(number)})
                {work}()

    peptally.run_quantify = job
    sys.argv = ["peptally", "quantify", "earlier.tsv", "--out", "out"]
    entry.script()
    """
    (tmp_path / "earlier.tsv").write_text("earlier")
    done = child(code, tmp_path)
    assert (done.returncode, done.stderr) == (128 + number, f"{word}. Earlier results are whole.\n")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "earlier.tsv": "earlier"
    }


def until_stopped(started, step):
    started.set()
    while True:
        step()


def test_a_failure_stops_its_own_pool_and_the_pools_below_but_no_other(tmp_path):
    (file := tmp_path / "run").write_bytes(b"spectra")
    started, may_end = threading.Event(), threading.Event()

    def nested():
        list(prefetched(until_stopped(started, lambda: digest_of(file)) for _ in "1"))

    def bystander():
        may_end.wait()
        checkpoint()
        return "done"

    with Workers(1) as others:
        other = others.submit(bystander)
        with pytest.raises(ZeroDivisionError), Workers(1) as pool:  # noqa: PT012
            running, waiting = pool.submit(nested), pool.submit(print)
            started.wait()
            raise ZeroDivisionError
        may_end.set()
    assert isinstance(running.exception(), KeyboardInterrupt)
    assert waiting.cancelled() or isinstance(waiting.exception(), KeyboardInterrupt)
    assert other.result() == "done"


def test_workers_finish_their_tasks_and_write_to_the_journal():
    with journal.recording() as said, Workers(1) as pool:
        for word in "abc":
            pool.submit(journal.note, word)
    assert said.notes == ["a", "b", "c"]


def test_a_panic_is_told_in_one_line(monkeypatch, capfd):
    def job(*_):
        with using_threads(1):
            nothing = np.empty(0, np.int64)
            _core.ProteinNetwork(np.empty(0), nothing, nothing, proteins=2**62)

    monkeypatch.setattr(entry, "run_tool", job)
    with pytest.raises(_core.CoreError):
        job()
    with pytest.raises(SystemExit, match=r"^1$"):
        entry.main(["IsobaricAnalyzer"])
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("Error: peptally has failed by a fault of its own")
