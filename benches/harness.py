"""Timing our commands beside a peer's, on generated inputs that are kept between runs."""

import ast
import compileall
import hashlib
import inspect
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import peptally

WORK = Path(__file__).resolve().parent / "work"
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
PEPTALLY = Path(sys.executable).with_name("peptally")

# The measures that the tests share with the benchmarks.
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

Command = Sequence[str | Path]

_GENERATORS = ("peptally.simulate.", "peptally.io.spectra.mzml_writer")

# A child's peak memory counts from that of the process that started it, so a bare interpreter
# starts the command, and not this one, which may just have generated a study. The command
# gets a process group of its own, so that a time limit or an interruption stops its workers too.
_LAUNCHER = """
import os, signal, sys, time
def stop(*_):
    global stopped
    stopped = True
    os.killpg(pid, signal.SIGKILL)
stopped = False
start = time.perf_counter()
pid = os.posix_spawnp(sys.argv[3], sys.argv[3:], os.environ, setpgroup=0,
                      file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
for name in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
    signal.signal(name, stop)
signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
cap = float(sys.argv[2])
while not (ended := os.wait4(pid, os.WNOHANG if cap else 0))[0]:
    with open(f"/proc/{pid}/statm") as statm:
        if int(statm.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") > cap * 1e6:
            os.killpg(pid, signal.SIGKILL)
            os.wait4(pid, 0)
            sys.exit(f"It was killed at {cap:g} MB of resident memory.")
    time.sleep(0.01)
_, status, usage = ended
megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
wall = time.perf_counter() - start
print(wall, usage.ru_utime + usage.ru_stime, megabytes)
sys.exit(status != 0 and not (stopped and 0 < float(sys.argv[1]) <= wall))
"""


@dataclass(frozen=True)
class Usage:
    wall: float  # seconds
    cpu: float  # seconds, user and system
    memory: float  # peak resident MB


@dataclass(frozen=True)
class Ratio:
    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


@dataclass(frozen=True)
class Figure:
    """A row of the accuracy table."""

    data: str
    measure: str
    value: str
    target: str = ""
    met: bool = True


def measure(command: Command, limit: float = 0, cap: float = 0) -> Usage:
    """Run a command once. If it fails, the benchmark ends with its output.

    With a `limit`, it is stopped after so many seconds. Then only `wall` is of use.
    With a `cap` (Linux only), it is killed, and fails, once that many MB are resident. RLIMIT_DATA
    would not do: it also counts the address space that allocators keep after returning its pages.
    """
    words = [str(word) for word in command]
    if "--out" in words:  # a job that reuses its stages would measure nothing
        shutil.rmtree(Path(words[words.index("--out") + 1], "stages"), ignore_errors=True)
    if not shutil.which(words[0]):
        sys.exit(f"The program {words[0]} is not installed.")
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", _LAUNCHER, str(limit), str(cap), *words],
        env=os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr[-4000:]}")
    return Usage(*map(float, done.stdout.split()))


def race(commands: Mapping[str, Command], rounds: int = 3) -> dict[str, Usage]:
    """Each command's median usage. They take turns, so a slow spell of the machine hits all."""
    # An installed package is compiled; a checkout may not be.
    compileall.compile_dir(Path(peptally.__file__).parent, quiet=1)
    results = [{name: measure(words) for name, words in commands.items()} for _ in range(rounds)]
    return {
        name: Usage(
            wall=statistics.median(result[name].wall for result in results),
            cpu=statistics.median(result[name].cpu for result in results),
            memory=statistics.median(result[name].memory for result in results),
        )
        for name in commands
    }


def generator_sources(script: Path) -> list[Path]:
    """The generator modules that `script` imports, directly or through each other."""
    root = Path(peptally.__file__).parents[1]
    found: set[Path] = set()
    waiting = [script]
    while waiting:
        for name in _imported_names(waiting.pop()):
            source = root.joinpath(*name.split(".")).with_suffix(".py")
            if name.startswith(_GENERATORS) and source.exists() and source not in found:
                found.add(source)
                waiting.append(source)
    return sorted(found)


def _imported_names(source: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def cached(name: str, recipe: str, generate: Callable[[Path], object]) -> Path:
    """A folder that `generate` has filled; made anew when `recipe` or its generators change."""
    digest = hashlib.sha256(recipe.encode())
    for source in generator_sources(Path(inspect.getfile(generate))):
        digest.update(source.read_bytes())
    folder = WORK / name
    stamp = folder / "recipe.sha256"
    if not stamp.exists() or stamp.read_text() != digest.hexdigest():
        print(f"Generating {folder}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        generate(folder)
        stamp.write_text(digest.hexdigest())
    return folder


def report(usages: Mapping[str, Usage], ratios: Sequence[Ratio]) -> bool:
    """Print both tables, and tell whether every target is met."""
    width = max(map(len, [*usages, *(ratio.name for ratio in ratios)]))
    print(f"\n{'':{width}}  {'wall s':>8}  {'CPU s':>8}  {'peak MB':>8}")
    for name, usage in usages.items():
        print(f"{name:{width}}  {usage.wall:8.2f}  {usage.cpu:8.2f}  {usage.memory:8.0f}")
    print(f"\n{'':{width}}  {'ratio':>8}  target")
    for ratio in ratios:
        bounds = {"at least": ratio.at_least, "at most": ratio.at_most}
        target = ", ".join(f"{word} {x:g}" for word, x in bounds.items() if x is not None)
        verdict = f"{target}: {'met' if ratio.met else 'MISSED'}" if target else "none"
        print(f"{ratio.name:{width}}  {ratio.value:8.2f}  {verdict}")
    return all(ratio.met for ratio in ratios)
