"""The speed targets: each job beside its peer, at ten times the size, and on one thread."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import openswath_peer
import resolver_peer
import swath_peer
import tmt_peer
from harness import PEPTALLY, WORK, Command, Ratio, Usage, measure, race, report

SCANS, LARGER = 60_000, 10
OUT = WORK / "speed"
_ON_ONE_CORE = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]


@dataclass
class Bench:
    rounds: int
    usages: dict[str, Usage]

    def race(self, commands: dict[str, Command], rounds: int | None = None) -> list[Usage]:
        found = race(commands, rounds or self.rounds)
        self.usages |= found
        return list(found.values())

    def call(
        self, label: str, name: str, run: Path, rounds: int | None = None, one_core: bool = False
    ) -> Usage:
        """See `calls.py`."""
        words = [sys.executable, Path(__file__).with_name("calls.py"), name, run]
        words = [*_ON_ONE_CORE, *words] if one_core else words
        env = os.environ | {"OMP_NUM_THREADS": "2", "OPENMS_DISABLE_UPDATE_CHECK": "ON"}
        said = [subprocess.check_output(words, env=env) for _ in range(rounds or self.rounds)]
        times = [text.partition(b"Timed:")[2].split()[:2] for text in said]
        wall, cpu = (statistics.median(map(float, column)) for column in zip(*times, strict=True))
        self.usages[label] = Usage(wall, cpu, float("nan"))
        return self.usages[label]

    def larger(self, name: str, usual: Usage, command: Command) -> Ratio:
        (large,) = self.race({f"{name}, ten times the size": command}, 1)
        return _growth(name, usual, large)

    def second_thread(self, name: str, step: str, command: Command) -> Ratio:
        """One thread also means one core, or the threads that read ahead would take the other."""

        def seconds(*words: str | Path) -> float:
            measure(words)
            return json.loads((OUT / "results/run.json").read_text())["timings"][step]

        alone = [*_ON_ONE_CORE, *command, "--threads", "1"]
        gains = [seconds(*alone) / seconds(*command, "--threads", "2") for _ in range(self.rounds)]
        label = f"{name}, per-run step: two threads, times faster than one"
        return Ratio(label, statistics.median(gains), at_least=1.8)


def _growth(name: str, usual: Usage, large: Usage) -> Ratio:
    return Ratio(f"{name}: ten times the size, times the time", large.wall / usual.wall, at_most=12)


def isobaric(bench: Bench, larger: bool) -> Iterator[Ratio]:
    def analyzer(run: Path, out: str = "ours.consensusXML") -> Command:
        return ["IsobaricAnalyzer", *tmt_peer.analyzer_arguments(run, OUT / out)]

    def native(run: Path) -> Command:
        files = ["--ids", run.with_suffix(".idXML"), "--design", run.with_name("design.tsv")]
        return [PEPTALLY, "isobaric", run, *files, "--out", OUT / "results"]

    run = tmt_peer.tmt_run(SCANS)
    ours, whole, peer = bench.race(
        {
            "IsobaricAnalyzer": [PEPTALLY, *analyzer(run)],
            "isobaric": [*native(run), "--threads", "2"],
            "OpenMS IsobaricAnalyzer": analyzer(run, "peer.consensusXML"),
        }
    )
    agree = tmt_peer.outputs_agree(OUT / "ours.consensusXML", OUT / "peer.consensusXML")
    yield Ratio("IsobaricAnalyzer: times faster than OpenMS", peer.wall / ours.wall, at_least=10)
    yield Ratio("IsobaricAnalyzer: share of its memory", ours.memory / peer.memory, at_most=0.5)
    yield Ratio("IsobaricAnalyzer: same reporters (1 is yes)", agree, at_least=1)
    yield Ratio("isobaric: times faster than IsobaricAnalyzer", peer.wall / whole.wall, at_least=5)
    one = bench.call("per-run step of isobaric, one core", "our_reporter_stage", run, one_core=True)
    two = bench.call("per-run step of isobaric", "our_reporter_stage", run)
    yield Ratio("isobaric, per-run step: two threads, times faster", one.wall / two.wall, 1.8)
    if larger:
        large = tmt_peer.tmt_run(LARGER * SCANS)
        yield bench.larger("IsobaricAnalyzer", ours, [PEPTALLY, *analyzer(large)])
        yield bench.larger("isobaric", whole, [*native(large), "--threads", "2"])


def python(bench: Bench, larger: bool) -> Iterator[Ratio]:
    run = tmt_peer.tmt_run(SCANS)
    ours = bench.call("reporters from Python", "our_reporters", run)
    peer = bench.call("reporters with pyopenms", "pyopenms_reporters", run)
    yield Ratio("reporters from Python: times faster than pyopenms", peer.wall / ours.wall, 8)
    reading = bench.call("reading an mzML", "our_reading", run)
    bare = bench.call("decoding with libdeflate", "bare_decoding", run)
    yield Ratio("reading an mzML: times libdeflate's CPU time", reading.cpu / bare.cpu, at_most=1.3)
    for name, call, usual in (
        ("reporters from Python", "our_reporters", ours),
        ("reading an mzML", "our_reading", reading),
    )[: 2 * larger]:
        large = tmt_peer.tmt_run(LARGER * SCANS)
        yield _growth(name, usual, bench.call(f"{name}, ten times the size", call, large, 1))


def open_swath(bench: Bench, larger: bool) -> Iterator[Ratio]:
    def command(scale: int, out: str = "ours.tsv") -> Command:
        study = openswath_peer.dia_study(scale)
        return ["OpenSwathWorkflow", *openswath_peer.arguments(study, OUT / out)]

    (ours,) = bench.race({"OpenSwathWorkflow": [PEPTALLY, *command(1)]})
    (peer,) = bench.race({"OpenMS OpenSwathWorkflow": command(1, "peer.tsv")}, 1)
    alike, _ = openswath_peer.agreement(OUT / "ours.tsv", OUT / "peer.tsv")
    yield Ratio("OpenSwathWorkflow: times faster than OpenMS", peer.wall / ours.wall, at_least=30)
    yield Ratio("OpenSwathWorkflow: share of its memory", ours.memory / peer.memory, at_most=1)
    yield Ratio("OpenSwathWorkflow: % of its best peak groups found alike", 100 * alike, 98)
    if larger:
        yield bench.larger("OpenSwathWorkflow", ours, [PEPTALLY, *command(LARGER)])


def swath(bench: Bench, larger: bool) -> Iterator[Ratio]:
    study = swath_peer.study("full size")

    def command(runs: list[Path], design: Path) -> Command:
        files = ["--library", study.folder / "library.tsv", "--design", design]
        return [PEPTALLY, "swath", *runs, *files, "--compare", "A/B", "--out", OUT / "results"]

    usual = command(study.runs, study.folder / "design.tsv")
    (ours,) = bench.race({"swath": [*usual, "--threads", "2"]})
    peer = bench.usages["OpenSwathWorkflow and PyProphet"] = swath_peer.peer_results("full size")[1]
    # The peer's times are kept from its first run. Half its CPU time is the least it could take.
    least = min(peer.wall, peer.cpu / 2)
    yield Ratio("swath: times faster than OpenSwathWorkflow and PyProphet", least / ours.wall, 50)
    yield bench.second_thread("swath", "searching the runs", usual)
    if larger:
        yield bench.larger("swath", ours, [*command(*_repeated(study.runs)), "--threads", "2"])


def resolver(bench: Bench, _: bool) -> Iterator[Ratio]:
    ours, peer = bench.race(resolver_peer.commands(OUT))
    yield Ratio("MultiplexResolver: times faster than OpenMS", peer.wall / ours.wall, at_least=2)


def _repeated(runs: list[Path]) -> tuple[list[Path], Path]:
    """Each run under ten names, with their design."""
    links = {OUT / f"{run.stem}_{copy}.mzML": run for run in runs for copy in range(LARGER)}
    for link, run in links.items():
        link.symlink_to(run)
    rows = "".join(f"{link.name}\t{link.stem}\t{link.name[0]}\n" for link in links)
    (OUT / "design.tsv").write_text(f"file\tsample\tcondition\n{rows}")
    return list(links), OUT / "design.tsv"


PARTS: dict[str, Callable[[Bench, bool], Iterator[Ratio]]] = {
    part.__name__: part for part in (isobaric, python, resolver, open_swath, swath)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each quick command")
    parser.add_argument("--usual-size", action="store_true", help="leave out the large inputs")
    options = parser.parse_args()
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir(parents=True)
    bench, names = Bench(options.rounds, {}), options.parts or PARTS
    ratios = []
    for ratio in (ratio for name in names for ratio in PARTS[name](bench, not options.usual_size)):
        print(f"{ratio.name}: {ratio.value:.2f}", flush=True)
        ratios.append(ratio)
    return 0 if report(bench.usages, ratios) else 1


if __name__ == "__main__":
    sys.exit(main())
