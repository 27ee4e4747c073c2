"""Designs and the names of channels."""

import polars as pl
import pytest

import peptally
from peptally.chem.kits import KITS

CHANNEL = pl.col("channel")


@pytest.mark.parametrize(
    ("kit", "label", "channel"),
    [
        ("tmt11plex", "TMT131", "131N"),
        ("tmt10plex", "131N", "131"),
        ("tmt11plex", "Channel 127N", "127N"),
        ("tmt10plex", "TMT10plex-Lys127C", "127C"),
        ("tmt10plex", "TMT¹⁰\u2013128N", "128N"),
        ("tmt16plex", "127.1248", "127N"),
        ("tmt35plex", "127,134", "127D"),
        ("tmt6plex", "127.1", "127"),
        ("itraq8plex", "iTRAQ8plex:114", "114"),
        ("itraq4plex", "117.1", "117"),
    ],
)
def test_other_spellings_of_a_channel(kit, label, channel):
    assert KITS[kit].resolve(label) == channel


@pytest.mark.parametrize("label", ["127.1", "127.13", "127.1280", "Channel 1", "132N"])
def test_a_spelling_that_fits_none_or_two_is_refused(label):
    with pytest.raises(ValueError, match="Valid names are 126, 127N"):
        KITS["tmt11plex"].resolve(label)


def test_aliases_and_windows_paths_change_no_number(plexes, edited):
    study, plain = plexes
    design = edited(
        study.design,
        lambda rows: rows.with_columns(
            file="D:\\raw files\\" + pl.col("file").str.replace("mzML", "RAW"),
            channel="TMT" + CHANNEL.replace({"131N": "131"}),
        ),
    )
    assert peptally.run_quantify(plain.folder, design=design).proteins.equals(plain.proteins)


def test_an_ambiguous_channel_is_named_with_its_lines(plexes, edited):
    study, _ = plexes
    design = edited(study.design, lambda rows: rows.with_columns(CHANNEL.replace("127N", "TMT127")))
    message = "lines 3, 14: 'TMT127' could be 127N or 127C in tmt11plex. Valid names are 126, 127N"
    with pytest.raises(peptally.InputError, match=message):
        peptally.run_isobaric(study.runs, ids=study.ids, design=design)


@pytest.mark.parametrize("tag", ["NT=TMT6plex;AC=UNIMOD:737", "NT=TMTpro;AC=UNIMOD:2016"])
def test_the_kit_of_an_sdrf_of_many_files(plexes, record, tmp_path, tag):
    study, _ = plexes
    files = [study.runs[0].name, *(f"other{number}.raw" for number in range(200))]
    pl.DataFrame(
        {
            "source name": f"{file}_{channel}",
            "assay name": file,
            "comment[label]": f"TMT{channel}",
            "comment[data file]": file,
            "comment[modification parameters]": f"{tag};TA=K;MT=Fixed",
            "factor value[disease]": "ab"[position % 2],
        }
        for file in files
        for position, channel in enumerate(KITS["tmt11plex"].channels)
    ).write_csv(sdrf := tmp_path / "study.sdrf.tsv", separator="\t")
    options = {"ids": study.ids[0], "design": sdrf, "out": tmp_path / "out"}
    if "TMTpro" in tag:
        with pytest.raises(peptally.InputError, match=r"tag of 304\.207 Da.*229\.163"):
            peptally.run_isobaric(study.runs[0], **options)
    else:
        notes = record(peptally.run_isobaric(study.runs[0], **options))["notes"]
        assert any("kit tmt11plex" in note for note in notes)


def test_hand_made_headers(plexes, tmp_path):
    study, plain = plexes
    rows = pl.read_csv(study.design, separator="\t").select("plex", "file", "sample").rows()
    lines = ["\ufeffFraction_Group \t fraction\tSpectra_FilePath\tLABEL\tSample"]
    lines += [
        f"{plex}\t1\t{file}\t{i % 11 + 1}\t{name}" for i, (plex, file, name) in enumerate(rows)
    ]
    (design := tmp_path / "design.tsv").write_text("\r\n".join(lines), encoding="utf-8")
    raw = {"normalization.mode": "none", "plexes.bridge": False}
    found = peptally.run_quantify(plain.folder, design=design, set=raw).proteins
    expected = peptally.run_quantify(plain.folder, set=raw).proteins
    assert found.select(expected.columns).equals(expected)

    design.write_text("Datei;Kanal\na;126\n")
    with pytest.raises(peptally.InputError, match=r"(?s)'file'.*'sample'.*semicolons.*'Datei'"):
        peptally.run_quantify(plain.folder, design=design)
