"""Empty channels, bridges and samples whose totals really differ."""

import numpy as np
import polars as pl
import pytest

import peptally
from peptally.chem.kits import KITS

ROLE = pl.col("role")


def test_a_partly_used_kit(small_tmt, edited, tmp_path):
    kit, empty = KITS["tmt16plex"], ("127C", "130N", "133C", "134N")
    study = small_tmt(tmp_path / "in", kit=kit.name, empty_channels=empty, detection_limit=0)
    complete = {"extraction.discard_low_intensity_quantifications": True}

    def analysed(change):
        design = edited(study.design, change)
        return peptally.run_isobaric(study.runs, ids=study.ids, design=design, set=complete)

    marked, left_out = (
        analysed(lambda rows: rows),
        analysed(lambda rows: rows.filter(ROLE != "empty")),
    )
    called = pl.when(ROLE == "empty").then(pl.lit("Empty"))
    names = {name: called.otherwise(name) for name in ("sample", "condition", "replicate")}
    named = analysed(lambda rows: rows.with_columns(**names).drop("role"))
    assert marked.proteins.equals(named.proteins)
    assert marked.proteins.equals(left_out.proteins)
    assert marked.comparisons.equals(left_out.comparisons)
    used = study.channels.filter(ROLE != "empty")
    assert [name for name in marked.proteins.columns if name in study.channels["sample"]] == used[
        "sample"
    ].to_list()
    assert marked.psms["126"].count() == marked.psms.height
    assert marked.psms["127C"].sum() < 0.01 * marked.psms["126"].sum()
    factors = used.join(marked.samples, on="sample")
    assert np.log2(factors["loading"] * factors["normalization_factor"]).std() < 0.05


def test_a_sample_called_empty_stays_if_it_has_signal(plexes, edited):
    study, plain = plexes
    condition = pl.col("condition").replace("control", "empty")
    design = edited(study.design, lambda rows: rows.with_columns(condition))
    assert peptally.run_quantify(plain.folder, design=design).proteins.equals(plain.proteins)


def test_two_bridges_count_by_their_mean(plexes, edited):
    study, plain = plexes
    is_bridge = pl.col("channel").is_in(["126", "131C"])
    named = {"sample": "Bridge", "condition": "Bridge", "role": "bridge", "replicate": None}
    cells = {
        name: pl.when(is_bridge).then(pl.lit(text)).otherwise(name) for name, text in named.items()
    }
    design = edited(study.design, lambda rows: rows.with_columns(**cells))
    bridged, apart = (
        peptally.run_quantify(plain.folder, design=design, set={"plexes.bridge": on}).peptides
        for on in (True, False)
    )
    means = [(apart[f"Bridge_{plex}_126"] + apart[f"Bridge_{plex}_131C"]) / 2 for plex in (1, 2)]
    expected = apart["control_1"] * (means[1] / means[0]).sqrt()
    known = expected.is_not_null()
    assert known.sum() > 20
    np.testing.assert_allclose(bridged["control_1"].filter(known), expected.filter(known))


def test_a_plex_without_a_bridge_is_named(plexes, edited):
    study, _ = plexes
    design = edited(study.design, lambda rows: rows.remove(ROLE == "bridge", plex="2"))
    with pytest.raises(peptally.InputError, match="The plex 2 has no bridge channel"):
        peptally.run_isobaric(study.runs, ids=study.ids, design=design)


@pytest.mark.parametrize("mode", ["robust", "none", "proteins"])
def test_a_pull_down_against_beads(tmp_path, mode):
    """All but the first five proteins are 16 times enriched."""
    random, samples = np.random.default_rng(1), ["beads1", "beads2", "bait1", "bait2"]
    values = 2 ** (random.normal(20, 1, (60, 1)) + random.normal(0, 0.05, (60, 4)))
    values[5:, 2:] *= 16
    names = pl.DataFrame(
        {"peptide": [f"A{'G' * i}K" for i in range(60)], "protein": [f"P{i}" for i in range(60)]}
    )
    names.hstack(pl.DataFrame(values, samples)).write_csv(table := tmp_path / "table.csv")
    rows = {"file": samples, "sample": samples, "condition": [name[:-1] for name in samples]}
    pl.DataFrame(rows).write_csv(design := tmp_path / "design.csv")
    settings = {"mode": mode} | ({"proteins": "P0;P1;P2;P3;P4"} if mode == "proteins" else {})
    results = peptally.run_quantify(table, design=design, set={"normalization": settings})
    factors = results.samples["normalization_factor"]
    if mode == "robust":
        assert factors[0] / factors[2] == pytest.approx(16, rel=0.1)
        assert any("pull-down" in text for text in results.warnings)
    else:
        assert results.comparisons["log2_ratio"].median() == pytest.approx(4, abs=0.1)
    raw = results.proteins.filter(protein_group="P9").select(samples).row(0) / factors.to_numpy()
    np.testing.assert_allclose(raw, values[9])
