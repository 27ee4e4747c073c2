import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from multiplet_files import consensusxml, multiplet, psm
from peptally.chem.labels import LabelScheme
from peptally.errors import InputError
from peptally.jobs.ms1.multiplets import holds_multiplets, read_multiplets

DUPLEX, TRIPLEX = "[][Lys8,Arg10]", "[][Lys4,Arg6][Lys8,Arg10]"
CASES = {1: TRIPLEX, 2: "[Dimethyl0][Dimethyl4][Dimethyl8]", 4: "[Dimethyl0][Dimethyl6]"}
HEAVY = "PEPK(Label:13C(6)15N(2))"


def read_case(data, case, stage):
    path = data / f"openms/multiplex/MultiplexResolver_{case}_{stage}.consensusXML"
    return read_multiplets(path, LabelScheme.parse(CASES[case]))


@pytest.fixture
def read(tmp_path):
    def read(multiplets, labels=DUPLEX, **file):
        path = consensusxml(tmp_path / "own.consensusXML", multiplets, **file)
        return read_multiplets(path, LabelScheme.parse(labels))

    return read


@pytest.mark.parametrize("stage", ["input", "output"])
def test_partners_of_an_arginine_peptide_lie_at_arginine_shifts(data, stage):
    found = read_case(data, 1, stage)
    (row,) = np.flatnonzero(found.ids.psms["sequence"].filter(found.quantified) == "AIACLLFGGSR")
    assert_allclose((found.mz[row] - found.mz[row, 0]) * 2, [0, 6.02, 10.01], atol=0.005)
    assert np.isnan(found.abundance[row]).tolist() == [False, True, True]


@pytest.mark.parametrize("case", CASES)
def test_resolved_and_unresolved_files_agree(data, case):
    before, after = read_case(data, case, "input"), read_case(data, case, "output")

    def by_spectrum(found):
        keys = found.ids.psms.select("rt", "peptide").rows()
        return {keys[row]: found.abundance[row] for row in np.flatnonzero(found.quantified)}

    expected = by_spectrum(before)
    # OpenMS keeps IINEPTAAAIAYGLDK, which has no arginine, on a triplet of arginine shifts.
    refused = after.ids.psms.filter(after.conflict.is_not_null())["sequence"].to_list()
    assert refused == ["IINEPTAAAIAYGLDK"] * (case == 1)
    assert np.isfinite(after.abundance).any(axis=1).sum() == {1: 16, 2: 12, 4: 14}[case]
    for key, abundance in by_spectrum(after).items():
        assert_allclose(abundance, expected[key], rtol=1e-6)
    assert (before.hidden.sum(), after.hidden.sum()) == (0, case == 4)


def test_features_go_to_channels_by_mass(read):
    found = read(
        [
            multiplet([0], psm(HEAVY)),
            multiplet([0, 3.989], psm(HEAVY, None, mz=501.995)),
            multiplet([0, 4.025, 8.014], psm("PEPK"), intensities=[5, "nan", 0]),
            multiplet([0, 4.025, 8.014], psm("PEPR"), intensities=[5, "nan", 0]),
            multiplet([0, 4.025], psm("PEPR")),
            multiplet([0], psm("PEPA")),
            multiplet([0], psm(f"K{HEAVY}")),
            multiplet([0]),
        ],
        TRIPLEX,
        maps=["D:/a/run.mzML"] * 3,
    )
    none = [nan] * 3
    assert_array_equal(
        found.abundance,
        [[nan, nan, 1000], [nan, 1000, 2000], [5, nan, nan], [5, nan, nan], none, none, none],
    )
    assert np.argwhere(found.hidden).tolist() == [[2, 1], [5, 0], [5, 1], [5, 2]]
    assert found.conflict.is_not_null().arg_true().to_list() == [4, 6]
    assert_allclose(found.mz[0], [495.993, 498.005, 500], atol=1e-3)
    assert set(found.ids.psms["run"]) == {"run"}


def test_every_psm_is_listed_once_and_the_best_carries_the_multiplet(read):
    worse = psm("AAAK", score=0.3)
    decoy = psm("KPEP", None, tag="UnassignedPeptideIdentification", kind="decoy")
    found = read(
        [multiplet([0, 8.014], worse + psm(HEAVY, 1)), multiplet([0], worse + psm("CCCK"))],
        maps=["", ""],
        unassigned=decoy,
    )
    assert found.ids.psms.select("sequence", "decoy", "run").rows() == [
        ("PEPK", False, "own"),
        ("CCCK", False, "own"),
        ("KPEP", True, "own"),
        ("AAAK", False, "own"),
    ]
    assert found.quantified.tolist() == [True, True, False, False]
    assert_array_equal(found.abundance, [[1000, 2000], [1000, nan], [nan, nan], [nan, nan]])
    assert found.conflict.is_null().all()


def test_labels_as_numbers(read):
    assert_array_equal(read([multiplet([0], psm(HEAVY))], "[8][0]").abundance, [[nan, 1000]])


def test_merged_runs_are_told_apart_and_linked_ones_refused(read):
    maps = ["a.mzML", "a.mzML", "b.mzML", "b.mzML"]
    pairs = [multiplet([0, 8.014], psm("PEPK", n), first_map=n) for n in (2, 0, 1)]
    assert read(pairs[:2], maps=maps).ids.psms["run"].to_list() == ["b", "a"]
    with pytest.raises(InputError, match="linked across runs"):
        read(pairs, maps=maps)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_is_recognised_in_each_encoding_that_is_read(tmp_path, encoding):
    path = tmp_path / "pairs.consensusXML"
    path.write_text('<?xml version="1.0"?>\n<consensusXML version="1.7">', encoding)
    assert holds_multiplets(path)
