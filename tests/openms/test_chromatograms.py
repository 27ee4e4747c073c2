"""The kernels of extraction, picking and scoring, through their public calls."""

import gzip
import sqlite3
from itertools import combinations_with_replacement

import numpy as np
import polars as pl
import pytest
from scipy import integrate, interpolate, signal, stats

from peptally import InputError, extract_chromatograms, pick_peak_groups, score_peak_groups

TIME = 1.7 * np.arange(200)
LIBRARY = np.array([5.0, 3, 2, 1])


def bell(apex, sigma=6.0):
    return np.exp(-0.5 * ((TIME - apex) / sigma) ** 2)


def noisy(seed):
    """Four fragments with a true peak at 120 s, a false one at 250 s, and sparse noise."""
    rng = np.random.default_rng(seed)
    clean = 200 * np.outer(LIBRARY, bell(120)) + 300 * np.outer([0, 1, 0, 3], bell(250))
    noise = rng.exponential(20, clean.shape) * (rng.random(clean.shape) < 0.4)
    return (rng.poisson(clean) + noise).astype(np.float32)


def inside(group):
    return (group["left"] <= TIME) & (group["right"] >= TIME)


@pytest.mark.parametrize("function", ["tophat", "bartlett"])
@pytest.mark.parametrize(("width", "unit"), [(0.5, "Th"), (3000, "ppm")])
def test_extraction_equals_brute_force(function, width, unit):
    rng = np.random.default_rng(0)
    mz = [rng.integers(1600, 1700, size) / 4 for size in (0, 1, 2, 3, 50, 0, 300)]
    intensity = [rng.random(len(values)) for values in mz]
    targets = rng.integers(1590, 1710, 3000) / 4
    half = np.broadcast_to(width / 2 if unit == "Th" else targets * width / 2e6, 3000)[:, None]
    expected = []
    for masses, heights in zip(mz, intensity, strict=True):
        closeness = (1 - np.abs(masses - targets[:, None]) / half).clip(0)
        expected.append((closeness if function == "bartlett" else closeness > 0) @ heights)
    found = extract_chromatograms(mz, intensity, targets, width=width, unit=unit, function=function)
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("frame", "order"), [(11, 3), (6, 2), (21, 4)])
def test_smoothing_equals_scipy(frame, order):
    trace = noisy(1)[0]
    settings = {"traces": {"sgolay_frame_length": frame, "sgolay_polynomial_order": order}}
    groups = pick_peak_groups(TIME, trace, set={**settings, "peak_integration": "smoothed"})
    smooth = signal.savgol_filter(trace.astype(float), frame | 1, order).clip(0)
    assert groups.height > 3
    for group in groups.iter_rows(named=True):
        assert group["area"] == pytest.approx(smooth[inside(group)].sum(), rel=1e-5)


def _chromatogram(oms, trace):
    chromatogram = oms.MSChromatogram()
    chromatogram.set_peaks((TIME, trace))
    return chromatogram


def test_gaussian_smoothing_equals_pyopenms(oms):
    trace = noisy(2)[0]
    theirs, gauss = _chromatogram(oms, trace), oms.GaussFilter()
    parameters = gauss.getDefaults()
    parameters.setValue("gaussian_width", 25.0)
    gauss.setParameters(parameters)
    gauss.filter(theirs)
    settings = {"traces.use_gauss": True, "traces.gauss_width": 25, "peak_integration": "smoothed"}
    for group in pick_peak_groups(TIME, trace, set=settings).iter_rows(named=True):
        assert group["area"] == pytest.approx(theirs.get_peaks()[1][inside(group)].sum(), rel=1e-5)


def test_the_apex_is_the_summit_of_a_spline():
    trace = (1000 * bell(120.6)).astype(np.float32)
    settings = {"traces.sgolay_frame_length": 1, "traces.apex_signal_to_noise": 0}
    summits = interpolate.CubicSpline(TIME, trace, bc_type="natural").derivative().roots()
    (rt,) = pick_peak_groups(TIME, trace, set=settings)["rt"]
    assert np.nanmin(np.abs(summits - rt)) < 1e-6
    assert rt == pytest.approx(120.6, abs=0.01)


@pytest.mark.parametrize("method", ["corrected", "legacy"])
@pytest.mark.parametrize("peak_width", [-1.0, 20.0])
def test_borders_equal_pyopenms(oms, method, peak_width):
    picker = oms.PeakPickerChromatogram()
    shared = {"method": method, "peak_width": peak_width, "signal_to_noise": 0.0}
    shared |= {"sgolay_frame_length": 11, "sgolay_polynomial_order": 3}
    parameters = picker.getDefaults()
    for name, value in {**shared, "use_gauss": "false", "remove_overlapping_peaks": "true"}.items():
        parameters.setValue(name, value)
    picker.setParameters(parameters)
    for seed in range(10):
        trace, picked = noisy(seed)[1], oms.MSChromatogram()
        picker.pickChromatogram(_chromatogram(oms, trace), picked)
        arrays = {array.getName(): array.get_data() for array in picked.getFloatDataArrays()}
        theirs = np.column_stack([picked.get_peaks()[0], arrays["leftWidth"], arrays["rightWidth"]])
        # Their noise estimate differs, so only the two large peaks are sure to be found by both.
        ours = pick_peak_groups(TIME, trace, set={"traces": shared, "recalculate_peaks": False})
        for row in ours["rt", "left", "right"].head(2).to_numpy():
            np.testing.assert_allclose(
                row, theirs[np.abs(theirs[:, 0] - row[0]).argmin()], atol=1e-3
            )


@pytest.mark.parametrize("rule", ["intensity_sum", "trapezoid", "simpson"])
@pytest.mark.parametrize("baseline", ["base_to_base", "vertical_division", "vertical_division_max"])
def test_areas_and_backgrounds_equal_pyopenms(oms, rule, baseline):
    integrator, trace = oms.PeakIntegrator(), noisy(3)[1] + 50
    parameters = integrator.getDefaults()
    parameters.setValue("integration_type", rule)
    parameters.setValue("baseline_type", baseline)
    integrator.setParameters(parameters)
    settings = {"integration": {"integration_type": rule, "baseline_type": baseline}}
    for subtraction in ("none", "exact"):
        groups = pick_peak_groups(
            TIME, trace, set={**settings, "background_subtraction": subtraction}
        )
        assert groups.height > 1
        for group in groups.iter_rows(named=True):
            # Beyond the borders, the picker's grid has one point on the left and none on the right.
            points = np.flatnonzero(inside(group))
            part, span = oms.MSChromatogram(), slice(max(points[0] - 1, 0), points[-1] + 1)
            part.set_peaks((TIME[span], trace[span]))
            peak = integrator.integratePeak(part, group["left"], group["right"])
            under = integrator.estimateBackground(
                part, group["left"], group["right"], peak.apex_pos
            )
            expected = peak.area - under.area * (subtraction == "exact")
            assert group["area"] == pytest.approx(expected, rel=1e-5, abs=1e-2)


def test_simpson_on_uneven_times():
    time = np.cumsum(np.random.default_rng(0).uniform(1, 2, 41))
    trace = 1000 * np.exp(-0.5 * ((time - time[20]) / 9) ** 2)
    settings = {"integration.integration_type": "simpson", "traces.apex_signal_to_noise": 0}
    settings |= {"traces.signal_to_noise": 0, "traces.sgolay_frame_length": 1}
    (area,) = pick_peak_groups(time, trace, set=settings)["area"]
    assert area == pytest.approx(integrate.simpson(trace, x=time), rel=1e-6)


def _correlate(a, b):
    if not (a.std() and b.std()):
        return 0, len(a)
    x = np.correlate(stats.zscore(b), stats.zscore(a), "full") / len(a)
    return x.max(), abs(x.argmax() - len(a) + 1)


def _information(a, b):
    def entropy(*columns):
        return stats.entropy(np.unique(columns, axis=1, return_counts=True)[1], base=2)

    return entropy(a) + entropy(b) - entropy(a, b)


@pytest.mark.parametrize("seed", range(4))
def test_scores_equal_their_definitions(seed):
    traces, ms1 = noisy(seed), noisy(seed + 10)[:2]
    groups = score_peak_groups(TIME, traces, LIBRARY, ms1_intensity=ms1, expected_rt=130)
    assert groups["rt"][0] == pytest.approx(120, abs=1.5)
    assert groups["score"].is_sorted(descending=True)
    w, pairs = LIBRARY / LIBRARY.sum(), list(combinations_with_replacement(range(4), 2))
    weights = [w[i] * w[j] * (1 + (i != j)) for i, j in pairs]
    for group in groups.sort("area").tail(2).iter_rows(named=True):
        profiles, isotopes = (x[:, inside(group)].astype(float) for x in (traces, ms1))
        shape, lag = np.transpose([_correlate(profiles[i], profiles[j]) for i, j in pairs])
        information = [_information(profiles[i], profiles[j]) for i, j in pairs]
        across = np.array([_correlate(a, b) for a in isotopes for b in profiles])
        every, p = [*isotopes, *profiles], profiles.sum(axis=1) / profiles.sum()
        expected = {
            "var_xcorr_shape": shape.mean(),
            "var_xcorr_shape_weighted": shape @ weights,
            "var_xcorr_coelution": lag.mean() + lag.std(ddof=1),
            "var_xcorr_coelution_weighted": lag @ weights,
            "var_mi_score": np.mean(information),
            "var_mi_weighted_score": np.dot(information, weights),
            "var_ms1_xcorr_shape_contrast": across[:, 0].mean(),
            "var_ms1_xcorr_coelution_contrast": across[:, 1].mean() + across[:, 1].std(ddof=1),
            "var_ms1_mi_combined_score": np.mean(
                [_information(a, b) for a in every for b in every]
            ),
            "var_library_corr": np.corrcoef(p, w)[0, 1],
            "var_library_rmsd": np.abs(p - w).mean(),
            "var_library_dotprod": np.sqrt(p * w).sum(),
            "var_intensity_score": profiles.sum() / traces.sum(),
            "var_norm_rt_score": abs(group["rt"] - 130) / TIME[-1],
        }
        assert {name: group[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_what_limits_the_groups():
    def pick(**settings):
        return pick_peak_groups(TIME, noisy(0), set=settings)

    every = pick()
    assert pick(stop_after_feature=2).equals(every.head(2))
    widths = pl.col("right") - pl.col("left")
    assert (
        pick(min_peak_width=25).select(widths.min()).item()
        >= 25
        > every.select(widths.min()).item()
    )
    rated = pick(compute_peak_quality=True, minimal_quality=0.9)
    assert rated["rt"].to_list() == pytest.approx([120], abs=1.5)
    widest = pick(boundary_selection_method="widest", recalculate_peaks=False).select(widths)
    assert widest.to_series().is_sorted(descending=True)


def test_without_consensus_each_trace_keeps_its_borders():
    traces = 1000 * np.array([bell(120, 4), 0.5 * bell(120, 12)])
    shared, own = (
        pick_peak_groups(TIME, traces, set={"use_consensus": x, "recalculate_peaks": False})[
            "areas"
        ][0]
        for x in (True, False)
    )
    assert own[0] == shared[0]
    assert shared[1] < 0.9 * traces[1].sum() < 0.99 * traces[1].sum() < own[1]


def test_any_traces_give_ordered_borders_and_finite_scores():
    rng = np.random.default_rng(5)
    for _ in range(150):
        points = rng.integers(0, 40)
        time = np.cumsum(rng.uniform(0.01, 30, points))
        traces = rng.integers(-1, 4, (3, points)) * 10.0 ** rng.integers(0, 9)
        settings = {
            "traces.method": rng.choice(["legacy", "corrected", "crawdad"]),
            "integration.fit_emg": rng.random() < 0.5,
            "traces.use_gauss": rng.random() < 0.3,
            "traces.border_precision": rng.choice(["single", "double"]),
            "traces.peak_width": rng.choice([-1, 50]),
            "integration.integration_type": rng.choice(["simpson", "intensity_sum"]),
            "background_subtraction": rng.choice(["none", "original", "exact"]),
            "use_consensus": rng.random() < 0.7,
            "compute_peak_quality": rng.random() < 0.5,
        }
        groups = score_peak_groups(time, traces, [1, 0, 2], ms1_intensity=traces[:2], set=settings)
        assert (groups["left"] <= groups["right"]).all()
        assert np.isfinite(groups["rt", "area", "score", "var_ms1_mi_score"].to_numpy()).all()


@pytest.mark.parametrize(
    ("time", "traces"),
    [([2, 1], [[0, 0]]), ([1, 2], [[0, np.nan]]), ([1, 2], [[0], [0, 1]]), ([1], [1, 2])],
)
def test_bad_arrays_are_refused(time, traces):
    with pytest.raises(InputError):
        pick_peak_groups(time, traces)


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({}, 0.95),
        ({"integration.fit_emg": True}, 0.95),
        # One group is below one count once filtered, and another is a third as wide as the filter.
        ({"traces.method": "crawdad"}, 0.9),
    ],
)
def test_confident_groups_of_real_chromatograms_are_found(data, oms, tmp_path, settings, share):
    folder = data / "dia-spyogenes-chromatograms"
    (tmp_path / "merged.osw").write_bytes(gzip.decompress((folder / "merged.osw.gz").read_bytes()))
    osw = sqlite3.connect(tmp_path / "merged.osw")
    rows = []
    for path in folder.glob("*.chrom.mzML.gz"):
        run = oms.MSExperiment()
        oms.MzMLFile().load(str(path), run)
        traces = {int(one.getNativeID()): one.get_peaks() for one in run.getChromatograms()}
        confident = osw.execute(
            """select PRECURSOR_ID, EXP_RT, LEFT_WIDTH, RIGHT_WIDTH, AREA_INTENSITY from FEATURE
            join RUN on RUN.ID = RUN_ID join FEATURE_MS2 M on M.FEATURE_ID = FEATURE.ID
            join SCORE_MS2 S on S.FEATURE_ID = FEATURE.ID
            where QVALUE < 0.01 and instr(FILENAME, ?)""",
            [path.name.partition(".")[0]],
        )
        for precursor, *theirs in confident.fetchall():
            query = "select TRANSITION_ID from TRANSITION_PRECURSOR_MAPPING where PRECURSOR_ID = ?"
            own = [traces[key] for (key,) in osw.execute(query, [precursor]) if key in traces]
            if own:
                time = own[0][0]
                ours = pick_peak_groups(time, [trace[1] for trace in own], set=settings)
                ours = ours["rt", "left", "right", "area"].to_numpy()
                nearest = ours[np.abs(ours[:, 0] - theirs[0]).argmin()]
                scans = np.abs(nearest[:3] - theirs[:3]) / np.median(np.diff(time))
                rows.append([*scans, abs(nearest[3] / theirs[3] - 1)])
    apex, left, right, area = np.transpose(rows)
    print(
        f"{len(rows)} groups: apex within a scan {np.mean(apex <= 1):.1%}, both borders within a "
        f"scan {np.mean(np.maximum(left, right) < 1.1):.1%}, "
        f"area within 5% {np.mean(area < 0.05):.1%}, median area difference {np.median(area):.2%}"
    )
    assert len(rows) > 20
    assert np.mean(apex <= 1) >= share
