import gzip

import numpy as np
import polars as pl

from peptally.model.error_rates import q_values
from peptally.swath.rescoring import best_of_groups, rescore


def accepted_targets(score, group, decoy):
    best = best_of_groups(score, group)
    return ((q_values(score[best], decoy[best]) <= 0.01) & ~decoy[best]).sum()


def test_finds_as_many_targets_of_the_gold_standard_as_pyprophet(data, pyprophet, tmp_path):
    path = tmp_path / "sgs.tsv"
    path.write_bytes(gzip.decompress((data / "pyprophet-sgs/test_data.txt.gz").read_bytes()))
    table = pl.read_csv(path, separator="\t", infer_schema_length=None)
    table = table.sort("group_id", maintain_order=True)
    group, decoy = table["group_id"].rle_id().cast(int).to_numpy(), table["decoy"].to_numpy() == 1
    unit = table["group_id"].str.strip_prefix("DECOY_").rank("dense").to_numpy()
    evidence = table.select("^.*var_.*$").to_numpy()
    score, learnt = rescore(evidence, evidence[:, 0], group, decoy, unit)

    pyprophet("score", "--in", path.name, "--test", cwd=tmp_path)
    peer = pl.read_csv(tmp_path / "sgs_scored.tsv", separator="\t", infer_schema_length=None)
    # Both scores are judged by one formula. PyProphet's own q-values are scaled by its estimate of
    # the share of absent targets, here 5%, and so pass 369 where a fifth of the decoys pass too.
    peer = peer.filter(peak_group_rank=1)
    theirs = accepted_targets(
        peer["d_score"].to_numpy(), np.arange(peer.height), peer["decoy"].to_numpy() == 1
    )
    assert learnt
    assert accepted_targets(score, group, decoy) >= theirs > 300


def test_noise_is_not_learnt_by_heart():
    """Targets pass on the first score. The other 150 could only set them apart in training."""
    rng = np.random.default_rng(1)
    group = np.arange(2000)
    decoy, present = group % 2 == 1, (group % 2 == 0) & (group < 600)
    evidence = rng.normal(size=(len(group), 151))
    evidence[present, 0] += 4
    score, learnt = rescore(evidence, evidence[:, 0], group, decoy, group // 2)
    assert learnt
    assert abs(score[~decoy & ~present].mean() - score[decoy].mean()) < 0.15
    assert score[present].mean() > 3


def test_too_few_targets_keep_the_order_of_the_start():
    rng = np.random.default_rng(1)
    evidence, group = rng.normal(size=(60, 4)), np.arange(60)
    score, learnt = rescore(evidence, evidence[:, 0], group, group % 2 == 1, group // 2)
    assert not learnt
    assert (np.argsort(score) == np.argsort(evidence[:, 0])).all()
