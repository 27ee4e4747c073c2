from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.chem.impurities import DEFAULT_IMPURITIES
from peptally.chem.kits import KITS
from peptally.errors import InputError, SettingsError
from peptally.experiments.isobaric.detection import KitEvidence, detect_layout
from peptally.experiments.isobaric.impurities import matrix_from_rows
from peptally.experiments.isobaric.reporters import ReporterScans
from peptally.experiments.isobaric.settings import DetectionSettings
from peptally.model.spectra import Peaks
from peptally.quantify.samples.runs import default_design

IMMONIUM = (112.0869, 115.0866, 120.0808, 129.1022, 130.0863, 136.0757)


def reporter_run(mz, amounts=1.0, offset=0.0, scatter=0.0002, matrix=None, level=2):
    rng = np.random.default_rng(3)
    heights = rng.lognormal(0, 0.3, (400, len(mz))) * amounts
    heights = heights if matrix is None else heights @ matrix.T
    masses = np.array(mz) + offset + rng.normal(0, scatter, heights.shape)
    masses = np.hstack(
        [masses, rng.normal(IMMONIUM, scatter, (400, 6)), rng.uniform(112, 136, (400, 8))]
    )
    heights = np.hstack([heights, rng.random((400, 6)), 0.05 * rng.random((400, 8))])
    peaks = Peaks(masses.ravel(), heights.ravel(), np.arange(401) * masses.shape[1]).sorted()
    return ReporterScans(pl.DataFrame({"index": range(400), "level": level}), peaks)


def detect(run, tolerance=None, settings=None, labels=(), **evidence):
    evidence["design"] = default_design(["r"], labels) if labels else None
    return detect_layout(
        "r", run, KitEvidence(**evidence), DetectionSettings(**settings or {}), tolerance
    )


@pytest.mark.parametrize("offset", [0, -0.002, 0.0035])
@pytest.mark.parametrize("name", KITS)
def test_every_kit_is_found(name, offset):
    kit = KITS[name]
    matrix = matrix_from_rows(kit, DEFAULT_IMPURITIES[name]) if name in DEFAULT_IMPURITIES else None
    layout = detect(reporter_run(kit.mz, offset=offset, matrix=matrix))
    assert (layout.kit.name, layout.empty_channels) == (name, ())
    assert layout.offset == pytest.approx(offset, abs=1e-4)


def test_impurities_do_not_make_a_larger_kit():
    kit = KITS["tmt18plex"]
    matrix = matrix_from_rows(kit, DEFAULT_IMPURITIES[kit.name])
    run = reporter_run(kit.mz, np.arange(18) < 10, matrix=matrix)
    assert detect(run).kit.name == "tmt10plex"
    layout = detect(run, tag_mass=304.2071)
    assert (layout.kit.name, layout.empty_channels) == ("tmt16plex", kit.channels[10:16])
    assert detect(run, labels=("126", "TMT131C")).kit.name == "tmt11plex"


def test_a_carrier_channel_hides_no_sample():
    amounts = np.array([200, 0, 0, 1, 0, *[1] * 11])
    layout = detect(reporter_run(KITS["tmt16plex"].mz, amounts))
    assert (layout.kit.name, layout.empty_channels) == ("tmt16plex", ("127N", "127C", "128C"))


@pytest.mark.parametrize("name", ["tmt6plex", "tmt6plex-original"])
def test_the_spectra_decide_between_the_six_plexes(name):
    labels = tuple(f"TMT{mass}" for mass in range(126, 132))
    assert detect(reporter_run(KITS[name].mz), labels=labels).kit.name == name


def test_a_tag_that_contradicts_the_reporters_is_an_error():
    with pytest.raises(InputError, match=r"tmt16plex, but .* 229\.163"):
        detect(reporter_run(KITS["tmt16plex"].mz), tag_mass=229.1629)


def test_signal_outside_a_named_kit():
    run = reporter_run(KITS["tmt11plex"].mz)
    with journal.recording() as said:
        detect(run, named=KITS["tmt10plex"])
    assert "131.1445 is outside tmt10plex" in said.warnings[0]
    with pytest.raises(InputError, match=r"114, 115, 116, 117 .* tmt11plex"):
        detect(run, named=KITS["itraq4plex"])


def test_misplaced_reporters_stop_the_job_unless_overridden():
    run = reporter_run(KITS["tmt11plex"].mz, offset=0.02)
    with pytest.raises(InputError, match=r"(?s)\+0\.0200 Th.*calibration.*131C"):
        detect(run)
    assert detect(run, settings={"reporter_offset": 0.02}).kit.name == "tmt11plex"
    with journal.recording() as said:
        assert detect(run, settings={"check_reporters": False}).offset == 0
    assert said.warnings


@pytest.mark.parametrize("scatter", [0.004, 0.05])
def test_low_resolution(scatter):
    layout = detect(reporter_run(KITS["itraq4plex"].mz, 5, scatter=scatter))
    assert layout.kit.name == "itraq4plex"
    assert 3 * scatter < layout.tolerance < 7 * scatter
    six = reporter_run(KITS["tmt6plex"].mz, 5, scatter=scatter)
    with pytest.raises(InputError, match="--kit tmt6plex"):
        detect(six)
    assert detect(six, named=KITS["tmt6plex"]).empty_channels == ()
    with pytest.raises(InputError, match="resolution"):
        detect(six, named=KITS["tmt10plex"])


def test_barely_resolved_channels_are_a_warning():
    with journal.recording() as said:
        assert detect(reporter_run(KITS["tmt16plex"].mz, scatter=0.0019)).kit.name == "tmt16plex"
    assert "barely resolved" in said.warnings[0]


def test_merged_n_and_c_peaks_are_an_error():
    mz = np.array(KITS["tmt10plex"].mz)
    merged = [mz[0], *(mz[1:9:2] + mz[2:9:2]) / 2, mz[9]]
    with pytest.raises(InputError, match="resolution"):
        detect(reporter_run(merged), named=KITS["tmt10plex"])
    with pytest.raises(InputError, match="resolution"):
        detect(reporter_run(merged))


def test_a_run_without_reporters_is_an_error():
    with pytest.raises(InputError, match="reporter"):
        detect(reporter_run(KITS["tmt10plex"].mz, 0.0))


def test_a_tolerance_that_spans_two_channels_is_refused():
    with pytest.raises(SettingsError, match=r"at most 0\.00316"):
        detect(reporter_run(KITS["tmt16plex"].mz), tolerance=0.01)


def test_a_partly_used_ten_plex_is_not_the_old_six_plex():
    old = KITS["tmt6plex-original"].mz
    assert detect(reporter_run(old[:4])).kit.name == "tmt10plex"
    labels = ("126", "127C", "128C", "129C", "130C", "131")
    assert detect(reporter_run(old), labels=labels).kit.name == "tmt10plex"


def test_channels_by_position_take_the_kit_in_which_they_have_signal():
    design = default_design(["r"], ("1", "2", "5", "6"))
    run = reporter_run(np.array(KITS["tmt10plex"].mz)[[0, 1, 4, 5]])
    evidence = KitEvidence(design=replace(design, by_position=True))
    assert detect_layout("r", run, evidence, DetectionSettings(), None).kit.name == "tmt10plex"


def test_a_ten_plex_that_is_called_a_six_plex_is_refused():
    with pytest.raises(InputError, match="--kit tmt10plex"):
        detect(reporter_run(KITS["tmt10plex"].mz), named=KITS["tmt6plex"])


def test_the_survey_does_not_fall_in_step_with_the_cycle():
    peaks = reporter_run(KITS["tmt10plex"].mz).peaks.take(np.arange(2000) % 400)
    peaks = replace(peaks, offsets=np.repeat(peaks.offsets, 2)[:-1])  # every other scan is bare
    run = ReporterScans(pl.DataFrame({"index": range(4000), "level": 2}), peaks)
    assert detect(run).kit.name == "tmt10plex"


def test_ms3_scans_that_lag_by_one_are_refused():
    run = reporter_run(KITS["tmt10plex"].mz)
    # Cycles of 20: each MS3 follows the next MS2, so the first has none and the last has two.
    parents = [n + (n % 20 < 19) for n in range(200)]
    scans = run.scans.with_columns(
        level=pl.Series([2] * 200 + [3] * 200), parent=pl.Series([None] * 200 + parents)
    )
    with pytest.raises(InputError, match="interleaved"):
        detect(replace(run, scans=scans.with_columns(guessed=True)))


@pytest.mark.parametrize(("scatter", "offset"), [(0.0002, 0), (0.02, 0.02)])
def test_three_itraq_tags_are_not_taken_for_dileu(scatter, offset):
    run = reporter_run(KITS["itraq4plex"].mz[1:], 5, offset, scatter)
    assert detect(run).kit.name == "itraq4plex"


def test_dileu_is_found_with_few_or_weak_channels():
    mz = np.array(KITS["dileu12plex"].mz)
    assert detect(reporter_run(mz[[0, 2, 5]])).kit.name == "dileu12plex"
    assert detect(reporter_run(mz, np.where(np.arange(12) == 7, 0.25, 1))).empty_channels == ()
