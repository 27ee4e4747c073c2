"""Designs as people type them, and SDRFs as they are annotated."""

import json
from dataclasses import replace

import polars as pl
import pytest

from peptally.chem.kits import KITS
from peptally.errors import InputError
from peptally.io.design import read_design
from peptally.model.design import Design
from peptally.quantify.samples.runs import check_runs, fit_channels

SDRF = "source name|comment[data file]|comment[label]|factor value[x]"
ORGANISM, FRACTION = "|characteristics[organism]", "|comment[fraction identifier]"
REPLICATE = "|characteristics[biological replicate]"
FREE = "label free sample"


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "design.tsv").write_text("\n".join(lines).replace("|", "\t"))
        return read_design(tmp_path / "design.tsv")

    return read


def test_a_last_row_may_lack_its_notes_but_not_its_condition(read):
    assert read("file|sample|condition|notes", "a|s|x|ok", "b|t|y").samples == ["s", "t"]
    assert read("file|sample|condition|role", "a|s|x|", "b|t|y").samples == ["s", "t"]
    with pytest.raises(InputError, match="cut off"):
        read("file|sample|condition|notes", "a|s|x|ok", "b|t")


@pytest.mark.parametrize(
    "lines",
    [
        ["sample|file|condition|notes", "s|a|x|ok", "#Ma2|b|x", "t|c|x|ok"],
        [SDRF, f"s|a|{FREE}|x", f"#Ma2|b|{FREE}|x"],
    ],
)
def test_a_sample_that_starts_like_a_comment_is_not_lost(read, lines):
    with pytest.raises(InputError, match="line 3: '#Ma2' may be a name"):
        read(*lines)


def test_rows_can_still_be_commented_out(read):
    assert read("file|sample|condition", "a|#s|x", "#b|t|x").samples == ["#s"]
    assert read("sample|file|condition", "#1|a|x", "# t|b|x").samples == ["#1"]


def test_na_for_sample_and_condition_is_an_empty_channel(read):
    design = read("file|channel|sample|condition", "a|126|NA|x", "a|127|NA|NA", "a|128|n/a|")
    assert design.rows["role"].to_list() == ["sample", "empty", "empty"]


def test_conditions_that_differ_in_case_only(read):
    with pytest.raises(InputError, match="'WT' and 'wt' differ only in letter case"):
        read("file|sample|condition", "a|s|WT", "b|t|wt")


def test_the_apostrophe_of_our_own_tables_is_taken_off(read):
    assert read("file|sample|condition", "a|s|'+Dox").rows["condition"].to_list() == ["+Dox"]


def test_a_sample_must_not_lack_a_fraction_of_the_others(read):
    design = read("file|sample|condition|fraction", "a|s|x|1", "b|s|x|2", "c|t|x|1", "d|t|x|2")
    assert check_runs(design, ["a", "c"]).samples == ["s", "t"]
    with pytest.raises(InputError, match="'t' would lack a fraction"):
        check_runs(design, ["a", "b", "c"])
    design = read("file|channel|sample|condition", "a|126|s|x", "a|127|t|x", "b|126|s|x")
    with pytest.raises(InputError, match="'b' lack rows"):
        fit_channels(design, KITS["tmt6plex"])


@pytest.mark.parametrize(
    ("more", "lines", "expected"),
    [
        (ORGANISM, [f"s|a|{FREE}|x|human", f"s|a|{FREE}|x|yeast"], [("s", None, "x")]),
        (ORGANISM, [f"h|a|{FREE}|1|human", f"y|a|{FREE}|2|yeast"], [("h+y", None, "1+2")]),
        (ORGANISM, ["s|a|TMT126|x|human", "s|a|TMT126|x|virus"], [("s", "126", "x")]),
        ("", [f"s|a.wiff|{FREE}|x", f"s|a.wiff.scan|{FREE}|x"], [("s", None, "x")]),
        ("", [f"s|a|{FREE}|x", "t|b|TMT126|y"], [("s", None, "x"), ("t", "126", "y")]),
        ("", [f"s|a|{FREE}|x", f"t|b|{FREE}|"], [("s", None, "x"), ("t", None, None)]),
        ("", [f"s|a|{FREE}|Ko", f"t|b|{FREE}|KO"], [("s", None, "Ko"), ("t", None, "Ko")]),
        ("", [f"s|a|{FREE}|x", *[f"t|not available|{FREE}|x"] * 2], [("s", None, "x")]),
        ("", [f"s|a|{FREE}|x", "t|a|SILAC heavy|y"], [("s", "light", "x"), ("t", "heavy", "y")]),
        ("", ["s|a|DIMETHYL0|x", "t|a|DIMETHYL8|y"], [("s", "light", "x"), ("t", "heavy", "y")]),
        ("", ["peptides|a|NT=iTRAQ reagent 114|x"], [("peptides_", "114", "x")]),
        ("|comment[label]", ["s|a|SILAC heavy|x|TMT126"], [("s", "126", "x")]),
        (
            REPLICATE,
            [f"s|a|{FREE}|x|1", f"s|b|{FREE}|x|2"],
            [("s_1", None, "x"), ("s_2", None, "x")],
        ),
        (
            FRACTION,
            [f"s|a|{FREE}|x|1", f"s|b|{FREE}|x|2", f"s|c|{FREE}|x|2"],
            [("s", None, "x")] * 3,
        ),
        (
            "",
            [f"s|a|{FREE}|x", f"s|b|{FREE}|x", f"s_1.1|c|{FREE}|x"],
            [("s__1.1", None, "x"), ("s__1.2", None, "x"), ("s_1.1", None, "x")],
        ),
    ],
)
def test_unambiguous_sdrfs(read, more, lines, expected):
    assert read(SDRF + more, *lines).rows["sample", "channel", "condition"].rows() == expected


@pytest.mark.parametrize(
    ("more", "lines", "message"),
    [
        (ORGANISM, [f"s|a|{FREE}|x|human", f"t|a|{FREE}|y|human"], "all describe the run 'a'"),
        ("", ["s|a|SILAC light|x", "t|a|SILAC light|y"], "all describe channel light"),
        ("", ["s|a|TMT126|x", "t|a|not available|y"], r"comment\[label\]' is empty"),
        (REPLICATE + FRACTION, [f"s|a|{FREE}|x|1|1", f"s|b|{FREE}|x|2|2"], "has the replicate"),
    ],
)
def test_ambiguous_sdrfs(read, more, lines, message):
    with pytest.raises(InputError, match=message):
        read(SDRF + more, *lines)


def test_patients_who_are_all_numbered_1_are_no_technical_repeats(read):
    lines = [f"s{n}|{n}|{FREE}|x|1|patient {min(n, 2)}" for n in (1, 2, 3)]
    rows = read(SDRF + REPLICATE + "|characteristics[individual]", *lines).rows
    assert rows["replicate"].rle_id().to_list() == [0, 1, 1]


@pytest.mark.parametrize(
    ("lines", "column", "cells"),
    [
        (["file|sample|condition|line", "a|s|x|NA", "b|t|y|007"], "line", ["NA", "007"]),
        (
            [SDRF + ORGANISM, f"s|a|{FREE}|x|cow", f"t|b|{FREE}|x|cow", f"t|b|{FREE}|x|rat"],
            ORGANISM[1:],
            ["cow", "cow; rat"],
        ),
        (
            [
                *("Fraction_Group|Fraction|Spectra_Filepath|Sample", "1|1|a|s", "2|1|b|t"),
                *("", "Sample|age", "t|40", "s|30"),
            ],
            "age",
            ["30", "40"],
        ),
    ],
)
def test_further_columns_stay_with_their_rows(read, lines, column, cells):
    design = read(*lines)
    assert design.extras[column].to_list() == cells
    part = replace(design, rows=design.rows.filter(pl.col("run") == "b"))
    stored = Design.from_record(json.loads(json.dumps(part.record())))
    assert stored.extras[column].to_list() == cells[1:]
