import numpy as np
import polars as pl
import pytest

from peptally import journal, run_isobaric
from peptally.chem.kits import KITS
from peptally.errors import InputError
from peptally.io.design import read_design, read_openms_design
from peptally.io.files import run_name
from peptally.quantify.samples.runs import fit_channels

FILES = "Fraction_Group|Fraction|Spectra_Filepath|Label|Sample"
SDRF = "source name|comment[data file]|comment[label]|factor value[x]"


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        path = tmp_path / "design.txt"
        path.write_text("\n".join(lines).replace("|", "\t"))
        return path

    return write


@pytest.mark.parametrize(
    ("name", "runs", "samples", "plexes", "conditions", "replicates"),
    [
        ("format-samples/design/BSA_design.tsv", 6, 3, 3, 3, 3),
        ("format-samples/design/MSV000079033-iTRAQ.sdrf.tsv.gz", 30, 4, 1, 1, 1),
        ("format-samples/design/PXD001819_openms_design.tsv", 27, 27, 27, 9, 9),
        ("format-samples/design/PXD005486.sdrf.tsv.gz", 12, 10, 1, 10, 10),
        ("format-samples/design/PXD026600.sdrf.tsv", 4, 4, 4, 2, 2),
        ("format-samples/design/silac_2plex.sdrf.tsv", 1, 2, 1, 0, 2),
        ("diann-ups1-ecoli/PXD026600.sdrf_openms_design.tsv", 4, 4, 4, 2, 2),
        ("diann-ups1-ecoli/PXD026600_diann_design.tsv", 4, 4, 4, 2, 2),
        ("pxd000001-tmt6/PXD000001.sdrf.tsv", 1, 6, 1, 6, 6),
    ],
)
def test_published_designs(data, name, runs, samples, plexes, conditions, replicates):
    rows = read_design(data / name).rows
    counts = [rows[c].drop_nulls().n_unique() for c in ("run", "sample", "plex", "condition")]
    assert counts == [runs, samples, plexes, conditions]
    assert rows.select("condition", "replicate").n_unique() == replicates


def test_openms_designs_equal_pyopenms(data, oms):
    paths = [path for path in data.glob("openms/designs/*.tsv") if "wrong" not in path.name]
    paths += [*data.glob("format-samples/design/*_design.tsv"), *data.glob("openms/inf*/*.tsv")]
    assert len(paths) == 8
    for path in paths:
        theirs = oms.ExperimentalDesignFile.load(str(path), False).getMSFileSection()
        design = read_openms_design(path)
        ours = design.rows.select("run", "plex", "fraction", "channel", "sample").rows()
        assert sorted(
            (run, int(plex), int(fraction), int(label or 1), design.samples.index(sample))
            for run, plex, fraction, label, sample in ours
        ) == sorted(
            (run_name(e.path.decode()), e.fraction_group, e.fraction, e.label, e.sample)
            for e in theirs
        )
        assert read_design(path).rows.height == len(theirs)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("wrong", "fraction 2 of fraction group 1 has no row for label 1"),
        ("wrong_2", "no group 1"),
        ("wrong_3", "(?s)1 of fraction group 1 has no row for label 1.*group 2 .* label 2"),
    ],
)
def test_wrong_openms_designs(data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_design(data / f"openms/designs/ExperimentalDesign_input_2_{name}.tsv")


def test_a_sample_in_two_plexes(write):
    path = write(
        FILES,
        *("1|1|a|1|P", "1|1|a|2|s", "1|1|a|4|e", "2|1|b|1|P", "2|1|b|3|s", ""),
        *("Sample|MSstats_Condition|MSstats_BioReplicate", "e|Empty|0", "s|x|7", "P|Norm|0"),
    )
    assert read_openms_design(path).samples == ["e", "s", "P"]
    design, kit = read_design(path), KITS["tmt10plex"]
    assert design.used.select("sample", "replicate", "role").rows() == [
        ("P_1", "0", "bridge"),
        ("s_1", "7", "sample"),
        ("P_2", "0", "bridge"),
        ("s_2", "7", "sample"),
    ]
    fitted = fit_channels(design, kit)
    assert fitted.used["channel"].to_list() == ["126", "127N", "126", "127C"]
    assert design.channels_in_use(kit, "a") == fitted.channels_in_use(kit, "a") == {"126", "127N"}


def test_a_label_beyond_the_kit(write):
    design = read_design(write(FILES, "1|1|a|1|s", "1|1|a|5|t"))
    assert design.fits(KITS["tmt6plex"])
    assert not design.fits(KITS["itraq4plex"])
    with pytest.raises(InputError, match="line 3: there is a label 5, but itraq4plex has 4"):
        fit_channels(design, KITS["itraq4plex"])


@pytest.mark.parametrize("delimiter", [*"|;, "])
def test_hand_made_headers_and_no_sample_column(write, delimiter):
    lines = ["\ufefffraction_group |FRACTION|Spectra_FilePath|label\r", '# 5" vial\r']
    lines += ["1|1|a.raw|1\r", "1|1|a.raw|2.0\r"]
    design = read_design(write(*(line.replace("|", delimiter) for line in lines)))
    assert design.rows.select("run", "channel", "sample").rows() == [
        ("a", "1", "1"),
        ("a", "2", "2"),
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Spectra_Filepath|Label", "a|1"], "(?s)'Fraction_Group'.*'Fraction'.*tabs, holds"),
        ([FILES.replace("Label", "Lable"), "1|1|a|2|s"], "mean 'Label'"),
        ([FILES, "x|1|a|1|s", "1|1.5|b|0|t"], "(?s)'x'.*'1.5'.*Label is '0'"),
        ([FILES, "1|1|a|1|s", "1|1|b|1|s"], "different files for fraction 1"),
        ([FILES, "1|1|a|1|s", "2|1|a|1|t"], "all describe the run 'a'"),
        ([FILES, "1|1|a|1|s", "", "Sample|x", "t|1", "t|2"], "(?s)lines 5, 6.*'s' is not in"),
        ([FILES, "1|1|a|1|s|surplus"], "6 cells"),
        ([FILES, "1|1|a|1E+00|s", "1|1|a|n/a|t", "1|1|a|3|"], "(?s)2 prob.*'n/a'.*'Sample' is"),
        ([FILES], "no rows"),
        (["source name|comment[label]", "s|TMT126"], r"'comment\[data file\]' is missing"),
        ([SDRF + "|comment[modification parameters]", "s|a|TMT134N|x|AC=UNIMOD:737"], "229.163"),
    ],
)
def test_refusals(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_design(write(*lines))


def test_sdrf_plexes_bridges_and_repeats(write):
    lines = [
        f"{source}|{plex}{repeat}{fraction}.raw|NT=TMT{label};AC=X|{factor}|{fraction}|{repeat}|"
        "NT=TMT10plex;TA=K|NT=Oxidation|m"
        for plex, repeat in (("a", 1), ("a", 2), ("b", 1))
        for fraction in (1, 2)
        for source, label, factor in (
            ("pool", "126", "not applicable"),
            (plex, "127N", plex.upper()),
            ("empty", "131", "not applicable"),
        )
    ]
    header = SDRF + "|comment[fraction identifier]|comment[technical replicate]"
    design = read_design(
        write(header + "|comment[modification parameters]" * 2 + "|factor value[x]", *lines)
    )
    assert design.samples == ["pool_1", "a_1", "pool_2", "a_2", "pool_3", "b"]
    assert design.rows["role"].to_list() == ["bridge", "sample", "empty"] * 6
    study = design.rows.filter(role="sample").select("condition", "replicate")
    assert study.unique(maintain_order=True).rows() == [("A|m", "a"), ("B|m", "b")]
    assert design.tag_mass == KITS["tmt10plex"].tag_mass


def test_one_source_under_two_treatments(write):
    design = read_design(write(SDRF, "s|a|label free sample|x", "s|b|label free sample|y"))
    assert design.rows.select("sample", "channel").rows() == [("s_x", None), ("s_y", None)]


def test_silac_and_sources_of_one_replicate(write):
    path = write(
        SDRF + "|characteristics[biological replicate]",
        *("s|a|SILAC light|x|1", "t|a|SILAC heavy K:13C(6)|x|1", "t|a|SILAC heavy R:13C(6)|x|1"),
    )
    with journal.recording() as said:
        assert read_design(path).rows["channel"].to_list() == ["light", "heavy"]
    assert "s, t share" in said.warnings[0]


def test_a_real_run_with_its_sdrf(data):
    folder = data / "pxd000001-tmt6"
    stem = folder / "TMT_Erwinia_1uLSike_Top10HCD_isol2_45stepped_60min_01"
    design = folder / "PXD000001.sdrf.tsv"
    proteins = run_isobaric(f"{stem}.mzML.gz", ids=f"{stem}.idXML.gz", design=design).proteins
    enolase = proteins.filter(pl.col("protein_group").str.contains("^[^;]*P00924[^;]*$"))
    found = enolase.select(f"Sample {number}" for number in range(1, 7)).row(0)
    assert np.corrcoef(found, [10, 5, 2.5, 1, 2.5, 10])[0, 1] > 0.97
