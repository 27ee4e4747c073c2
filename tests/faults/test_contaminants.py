"""Every command counts contaminants in the FDR, and then sets them aside."""

import re

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.model.contaminants import contaminant_groups
from peptally.simulate.multiplex.study import MultiplexPlan, write_multiplex_study


def test_tags():
    tagged = [
        *("CON__P02769", "contam_sp|P00761|TRYP_PIG", "sp|Cont_P02769|ALBU_BOVIN", "cRAP-P00761"),
        *("sp|cRAP001|P00330|ADH1_YEAST", "CON__P04264;sp|P04264|K2C1_HUMAN", "CONTAMINANT_P1"),
    ]
    others = ["CON__P60712;P60709", "sp|Q12860|CONT_HUMAN", "CONO1", "CRAP1", "contactin", None]
    assert set(contaminant_groups(pl.Series(tagged + others))) == set(tagged)


@pytest.mark.parametrize("command", ["isobaric", "swath", "multiplex"])
def test_they_are_in_no_table_unless_kept(command, small_tmt, small_dia, tmp_path):
    if command == "swath":
        study = small_dia(tmp_path / "in")
        files, options = [study.library], {"library": study.library}
    elif command == "isobaric":
        study = small_tmt(tmp_path / "in")
        files, options = study.ids, {"ids": study.ids}
    else:
        study = write_multiplex_study(tmp_path / "in", MultiplexPlan(proteins=25, replicates=1))
        files, options = study.ids, {"ids": study.ids, "labels": "[][Lys8,Arg10]"}
    run, out = getattr(peptally, f"run_{command}"), tmp_path / "out"
    plain = run(study.runs, design=study.design, **options).proteins
    names = [name for name in plain["protein_group"] if ";" not in name][:3]
    for path in files:
        text = re.sub("|".join(map(re.escape, names)), r"CON__\g<0>", path.read_text())
        path.write_text(text)

    found = run(study.runs, design=study.design, out=out, **options)
    assert set(plain["protein_group"]) - set(found.proteins["protein_group"]) == set(names)
    assert "3 protein groups" in (out / "run.json").read_text()
    for path in (*out.glob("*.tsv"), *out.glob("*.csv")):
        if path.name != "conflicts.tsv":
            assert not re.search(r"[\t,\n]CON__[^;\t,]*[\t,]", path.read_text()), path.name
    assert not any("PRT\tCON__" in path.read_text() for path in out.glob("*.mzTab"))
    kept = peptally.run_quantify(out, set=["keep_contaminants=true"]).proteins
    assert kept.height == plain.height


def test_they_do_not_normalise_and_those_that_change_are_named(tmp_path):
    rng = np.random.default_rng(0)
    names = [f"P{n}" for n in range(40)] + ["CON__BSA", "CON__TRYPSIN"]
    values = np.exp2(rng.normal(20, 0.05, (42, 6)))
    values[-2] *= [10, 10, 10, 300, 300, 300]
    samples = ["a1", "a2", "a3", "b1", "b2", "b3"]
    pl.DataFrame(values, samples).insert_column(0, pl.Series("protein", names)).write_csv(
        table := tmp_path / "t.csv"
    )
    design = pl.DataFrame({"file": samples, "sample": samples, "condition": list("AAABBB")})
    design.write_csv(tmp_path / "d.csv")
    options = {"design": tmp_path / "d.csv"}
    found = peptally.run_quantify(table, set=["normalization.mode=total"], **options)
    assert found.comparisons["log2_ratio"].abs().max() < 0.2
    [warning] = found.warnings
    assert "CON__BSA (B/A: log2 +4.9)" in warning
    assert "TRYPSIN" not in warning
    on_it = ["normalization.mode=proteins", "normalization.proteins=CON__TRYPSIN"]
    assert peptally.run_quantify(table, set=on_it, **options).proteins.height == 41
