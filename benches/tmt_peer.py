"""A generated TMT10 run, and whether we read it as OpenMS's IsobaricAnalyzer does."""

from pathlib import Path

import numpy as np
from lxml import etree

from harness import Command, cached
from peptally.arrays import Floats
from peptally.chem.kits import KITS
from peptally.simulate.isobaric.study import IsobaricPlan, write_isobaric_study

KIT = "tmt10plex"
THREADS = "2"
# Both programs store 32-bit floats. Relative to the largest channel of a scan.
TOLERANCE = 1e-5


def tmt_run(scans: int) -> Path:
    """The mzML of a generated run. Its idXML lies beside it."""
    plan = IsobaricPlan(kit=KIT, scans=scans, proteins=max(scans // 12, 1), noise_peaks=190)
    folder = cached(
        f"tmt10-{scans}", plan.model_dump_json(), lambda path: write_isobaric_study(path, plan)
    )
    return next(folder.glob("*.mzML"))


def analyzer_arguments(run: Path, out: Path) -> Command:
    return ["-type", KIT, "-in", run, "-out", out, "-threads", THREADS]


def read_reporters(path: Path) -> dict[str, Floats]:
    """Each scan's channel intensities in a consensusXML file."""
    reporters = {}
    for _, feature in etree.iterparse(str(path), tag="consensusElement"):
        channels = np.zeros(len(KITS[KIT].channels))
        for element in feature.iter("element"):
            channels[int(element.get("map"))] = float(element.get("it"))
        reporters[feature.find("UserParam[@name='scan_id']").get("value")] = channels
        feature.clear()
    return reporters


def outputs_agree(ours: Path, peers: Path) -> bool:
    found, expected = read_reporters(ours), read_reporters(peers)
    if not expected or found.keys() != expected.keys():
        print(f"\nThe outputs DIFFER: we quantify {len(found)} scans, OpenMS {len(expected)}.")
        return False
    reference = np.array(list(expected.values()))
    differences = np.array([found[scan] for scan in expected]) - reference
    worst = float(np.max(abs(differences) / reference.max(axis=1, keepdims=True)))
    agree = worst <= TOLERANCE
    print(
        f"\nThe outputs {'agree' if agree else 'DIFFER'}: over {len(expected)} scans, the largest "
        f"difference is {worst:.1e} of a scan's largest channel."
    )
    return agree
