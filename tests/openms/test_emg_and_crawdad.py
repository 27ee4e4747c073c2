"""The EMG fit and the crawdad picker, on peaks whose truth is known."""

import numpy as np
import pytest
from scipy import signal, stats

from peptally import pick_peak_groups, score_peak_groups

TIME = 1.7 * np.arange(200)
FIT, CRAWDAD = {"integration.fit_emg": True}, {"traces.method": "crawdad"}


def bell(apex, sigma=5.0):
    return np.exp(-0.5 * ((TIME - apex) / sigma) ** 2)


def damaged(damage, height, count):
    """Times and counts of EMG peaks, with the area that each had before the damage."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        peak = stats.exponnorm.pdf(TIME, *rng.uniform([0.3, 110, 4], [2, 130, 7]))
        peak *= height / peak.max()
        high = np.flatnonzero(peak > 0.6 * height)
        kept = {"front": slice(high[0], None), "tail": slice(high[-1] + 1)}.get(damage, slice(None))
        counts = rng.poisson(peak.clip(0, 0.7 * height if damage == "top" else None))
        yield TIME[kept], counts[kept].astype(float), peak.sum()


@pytest.mark.parametrize("damage", ["none", "top", "front", "tail"])
@pytest.mark.parametrize("height", [1e9, 1e5, 300])
def test_the_fit_restores_the_area(damage, height):
    errors = [
        [
            abs(pick_peak_groups(time, counts, set=CRAWDAD | fit)["area"][0] / area - 1)
            for fit in ({}, FIT)
        ]
        for time, counts, area in damaged(damage, height, 20)
    ]
    measured, fitted = np.median(errors, axis=0)
    print(f"{damage}, {height}: {measured:.1%} and {fitted:.1%}, at most {np.max(errors, axis=0)}")
    # Counting noise falls with the root of the height. The borders leave out a thin foot.
    assert fitted < 0.002 + 2 / np.sqrt(height)
    assert damage == "none" or fitted < measured / 3


@pytest.mark.parametrize("damage", ["none", "top", "front", "tail"])
def test_fitted_areas_are_near_those_of_pyopenms(oms, damage):
    integrator, differences = oms.PeakIntegrator(), []
    parameters = integrator.getDefaults()
    parameters.setValue("fit_EMG", "true")
    integrator.setParameters(parameters)
    for time, counts, area in damaged(damage, 1e5, 5):
        ours = pick_peak_groups(time, counts, set=CRAWDAD | FIT).row(0, named=True)
        trace = oms.MSChromatogram()
        trace.set_peaks((time, counts))
        theirs = integrator.integratePeak(trace, ours["left"], ours["right"]).area
        differences.append(
            np.divide([ours["area"], ours["area"], theirs], [theirs, area, area]) - 1
        )
    between, our_error, their_error = np.median(np.abs(differences), axis=0)
    print(f"{damage}: {between:.1%} apart, {our_error:.1%} and {their_error:.1%} from the truth")
    assert between < 0.02 or our_error < their_error / 5


@pytest.mark.parametrize("tailing", [0.001, 0.03, 1, 4])
def test_the_fit_holds_for_any_tailing_and_uneven_times(tailing):
    time = 3000 + np.cumsum(np.random.default_rng(1).uniform(0.5, 1, 400))
    peak = 1e9 * stats.exponnorm.pdf(time, tailing, 3080, 5)
    settings = CRAWDAD | FIT | {"integration.integration_type": "simpson"}
    settings |= {"traces.signal_to_noise": 0, "traces.crawdad_width": 12}
    groups = pick_peak_groups(time, peak.clip(0, 0.6 * peak.max()), set=settings)
    assert groups["area"][0] == pytest.approx(1e9, rel=0.002)


def test_what_is_no_single_peak_stays_as_measured():
    sparse = np.zeros(len(TIME))
    sparse[69:73] = 5, 40, 30, 9
    traces = [1e4 * bell(120, 9), sparse, 100 * (bell(105, 3) + bell(135, 3)), 0 * TIME]
    settings = {"recalculate_peaks": False}
    measured, fitted = (pick_peak_groups(TIME, traces, set=settings | x) for x in ({}, FIT))
    assert fitted["areas"][0][1:].equals(measured["areas"][0][1:])


def test_the_halves_of_a_split_plateau_are_not_both_completed():
    trace = (1e4 * bell(120, 8)).clip(0, 4000)
    measured, fitted = (pick_peak_groups(TIME, trace, set=x) for x in ({}, FIT))
    assert measured.height == 2
    assert fitted.equals(measured)


def test_traces_are_compared_as_measured():
    traces = np.random.default_rng(2).poisson(np.outer([300, 200, 50], bell(120)))
    measured, fitted = (score_peak_groups(TIME, traces, [6, 4, 1], set=x) for x in ({}, FIT))
    assert fitted["area"][0] != measured["area"][0]
    assert fitted["var_xcorr_shape"][0] == measured["var_xcorr_shape"][0]


@pytest.mark.parametrize("seed", range(5))
def test_crawdad_finds_noisy_peaks(seed):
    apices, heights = np.array([60.3, 150.9, 181.0, 280.5]), np.array([4000, 2000, 1500, 500])
    peaks = heights[:, None] * bell(apices[:, None])
    trace = np.random.default_rng(seed).poisson(peaks.sum(axis=0) + 2)
    groups = pick_peak_groups(TIME, trace, set=CRAWDAD).head(4)
    np.testing.assert_allclose(groups["rt"], apices, atol=0.5)
    np.testing.assert_allclose(groups["area"], peaks.sum(axis=1), rtol=0.06)
    assert groups["right"][1] == groups["left"][2]


def test_crawdad_finds_a_shoulder_unless_its_filter_is_too_wide():
    trace = 1000 * bell(120) + 300 * bell(134)
    assert len(signal.find_peaks(trace)[0]) == 1
    main, shoulder = pick_peak_groups(TIME, trace, set=CRAWDAD | {"traces.crawdad_width": 4})["rt"]
    assert (main, shoulder) == pytest.approx((120, 134), abs=2)
    assert pick_peak_groups(TIME, trace, set=CRAWDAD | {"traces.crawdad_width": 12}).height == 1


def test_crawdad_heeds_the_limits_on_apices_and_borders():
    def pick(trace, **traces):
        return pick_peak_groups(TIME, trace, set={"traces": {"method": "crawdad", **traces}})

    trace = 50 + 1000 * bell(120) + 60 * bell(250)
    assert (pick(trace).height, pick(trace, apex_signal_to_noise=5).height) == (2, 1)
    assert pick(trace, signal_to_noise=5)["left"][0] > pick(trace)["left"][0]
    assert pick(trace, peak_width=60)["left"][0] < 62 < pick(trace)["left"][0]
    pair = 1000 * bell(120) + 800 * bell(150)
    assert pick(pair, peak_width=25).height == 2
    assert pick(pair, peak_width=25, remove_overlapping_peaks=False).height == 1
