"""The elution model score of OpenSwathWorkflow equals that of OpenMS."""

import subprocess

import numpy as np
import pytest
from lxml import etree

from peptally.openms import run_tool
from peptally.simulate.dia.study import DiaPlan, write_dia_study
from swath_files import features_of

SCORE = "var_elution_model_fit_score"


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elution")
    write_dia_study(folder, DiaPlan(runs=1, precursors=20, windows=3, gradient=240, cycle_time=2))
    files = {"-in": "A1.mzML", "-tr": "library.tsv", "-tr_irt": "anchors.tsv"}
    fixed = "-use_elution_model_score -min_upper_edge_dist 1 -enable_ms1 false"
    fixed += " -rt_extraction_window 120"
    named = [word for flag, name in files.items() for word in (flag, str(folder / name))]
    return [*named, *fixed.split(), "-Scoring:stop_report_after_feature", "-1"]


def ours(flags, path, **fitting):
    more = [word for name, x in fitting.items() for word in (f"-Scoring:EMGScoring:{name}", str(x))]
    more += ["-Scoring:write_convex_hull", "-out_features", str(path)]
    run_tool("OpenSwathWorkflow", flags + more)
    return features_of(path)


def check(differences):
    """A fit to a few stray points can hang on rounding, so the odd one may differ."""
    differences = np.abs(differences)[~np.isnan(differences)]
    print(len(differences), np.mean(differences < 1e-4), np.quantile(differences, [0.5, 1]))
    assert len(differences) > 100
    assert np.mean(differences < 1e-4) > 0.98


@pytest.mark.parametrize(("evaluations", "moments"), [(10, "false"), (10, "true"), (3, "false")])
def test_the_score_equals_pyopenms(oms, flags, tmp_path, evaluations, moments):
    scoring, path = oms.EmgScoring(), tmp_path / "ours.featureXML"
    parameters = scoring.getDefaults()
    parameters.setValue("max_iteration", evaluations)
    parameters.setValue("init_mom", moments)
    scoring.setFitterParam(parameters)

    def theirs(hull):
        points = np.array([[float(point.get(axis)) for axis in "xy"] for point in hull])
        # The start jumps if the median is the central point, and the last bit of the times decides
        # which way. pyopenms takes them in single precision, so it cannot be asked about those.
        running = points[:, 1].cumsum()
        if moments == "false" and 2 * np.sum(running <= running[-1] / 2) == len(points) + 1:
            return np.nan
        return scoring.elutionModelFit(points.astype(np.float32), False)

    found = ours(flags, path, max_iteration=evaluations, init_mom=moments)
    expected = [
        np.mean([theirs(hull) for hull in feature.findall("subordinate/feature/convexhull")])
        for feature in etree.parse(path).find("featureList")
    ]
    check(np.subtract([feature[SCORE] for feature in found], expected))


def test_the_score_equals_openms_2_6_which_always_allows_500_evaluations(peer, flags, tmp_path):
    def scores(features):
        return {
            (f["PeptideRef"], round(f["leftWidth"], 1), round(f["rightWidth"], 1)): f[SCORE]
            for f in features
        }

    path = tmp_path / "theirs.featureXML"
    call = [peer("OpenSwathWorkflow"), *flags, "-force", "-out_features", path]
    call = [word for word in call if word not in ("-enable_ms1", "false")]
    subprocess.run(call, check=True, capture_output=True, timeout=120)
    expected = scores(features_of(path))
    found = scores(ours(flags, tmp_path / "ours.featureXML", max_iteration=500))
    # A stray point's apex may lie exactly on a border. OpenMS's bisection puts it to either side.
    shared = found.keys() & expected.keys()
    assert len(shared) > 0.9 * len(expected)
    check([found[key] - expected[key] for key in shared])
