"""A blank is not lifted to the level of the samples, and takes no part in the tests."""

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.errors import SettingsError


def analysed(folder, blanks, **options):
    """Three against three, and `blanks` by their conditions: 1/26 of the signal of a few."""
    rng = np.random.default_rng(1)
    level = rng.normal(20, 2, 300)
    conditions = blanks | {f"{c}{n}": c.upper() for c in "ab" for n in "123"}
    columns = {name: np.exp2(level + rng.normal(0, 0.2, 300)) for name in conditions}
    for name in blanks:
        columns[name] = np.where(level > 21.5, columns[name] * rng.lognormal(0, 1, 300) / 26, 0)
    pl.DataFrame({"protein": [f"P{n}" for n in range(300)], **columns}).write_csv(folder / "t.csv")
    rows = {"file": list(conditions), "sample": list(conditions), "condition": conditions.values()}
    pl.DataFrame(rows).write_csv(folder / "d.csv")
    return peptally.run_quantify(folder / "t.csv", design=folder / "d.csv", **options)


@pytest.mark.parametrize("condition", ["A", "wash"])
def test_a_blank_changes_no_result(tmp_path, condition):
    found = analysed(tmp_path, {"x": condition}, out=tmp_path / "out")
    table = pl.read_csv(tmp_path / "t.csv")
    table.drop("x").write_csv(tmp_path / "t.csv")
    pl.read_csv(tmp_path / "d.csv")[1:].write_csv(tmp_path / "d.csv")
    without = peptally.run_quantify(tmp_path / "t.csv", design=tmp_path / "d.csv")
    assert found.comparisons.equals(without.comparisons)
    assert found.samples.filter("blank").select("sample", "normalization_factor").rows() == [
        ("x", 1)
    ]
    assert found.proteins["x"].sum() == pytest.approx(table["x"].sum())
    assert any("blank" in warning and "'x'" in warning for warning in found.warnings)


def test_a_comparison_with_nothing_but_blanks_needs_another_normalisation(tmp_path):
    beads = {"x": "beads", "y": "beads"}
    with pytest.raises(SettingsError, match=r"'beads' are blank.*normalization\.mode"):
        analysed(tmp_path, beads, compare="A/beads")
    found = analysed(tmp_path, beads, compare="A/beads", set=["normalization.mode=none"])
    assert found.comparisons["log2_ratio"].min() > 1
