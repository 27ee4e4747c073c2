"""False discovery rates from targets and decoys."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.model.arrays import Floats, Mask
from peptally.model.identifications import DecoyTag

Formula = Literal["(D+1)/T", "(D+1)/(T+1)"]


def q_values(score: Floats, decoy: Mask, formula: Formula = "(D+1)/T") -> Floats:
    """The lowest FDR at which each item is accepted; higher scores are better.

    With T targets and D decoys scoring at least s, FDR(s) is given by `formula`, and
    q(s) = min(1, min over s′ ≤ s of FDR(s′)). Equal scores get equal q-values.
    """
    distinct, block = np.unique(-score, return_inverse=True)
    decoys = np.cumsum(np.bincount(block, decoy, minlength=len(distinct)))
    targets = np.cumsum(np.bincount(block, ~decoy, minlength=len(distinct)))
    fdr = (decoys + 1) / (np.maximum(targets, 1) if formula == "(D+1)/T" else targets + 1)
    q: Floats = np.minimum.accumulate(fdr[::-1])[::-1].clip(max=1)[block]
    return q


def accepted(score: Floats, decoy: Mask, q: Floats, fdr: float) -> tuple[Mask, bool]:
    """Which items pass, decoys too, and whether the targets are too few ever to reach `fdr`.

    A small panel cannot reach it even without one false hit, as FDR ≥ 1/T. Then those pass that
    beat every decoy.
    """
    passing = q <= fdr
    if passing.any() or not len(q):
        return passing, False
    unbeaten: Mask = score > score[decoy].max(initial=-np.inf)
    targets, decoys = (~decoy).sum(), decoy.sum()
    # A panel may come with false hits. But among many decoys, a few targets on top are mere luck.
    among_noise = fdr * (targets - decoys) < 2 and unbeaten.sum() >= 0.05 * decoys
    is_small = fdr > 0 and (fdr * targets < 1 or among_noise)
    return (unbeaten, True) if is_small else (passing, False)


@dataclass(frozen=True)
class ErrorControl:
    """How the items of any level get their q-values. Input without decoys gets none."""

    formula: Formula
    has_decoys: bool

    def judge(self, items: pl.DataFrame, level: str, fdr: float, needed: bool) -> pl.DataFrame:
        """Add `q_value` and `accepted` to items with `decoy` and a `score` where higher is better.

        If the level is `needed`, it is an error that no target passes.
        """
        if not self.has_decoys:
            return items.with_columns(q_value=pl.lit(None, pl.Float64), accepted=True)
        score, decoy = items["score"].to_numpy(), items["decoy"].to_numpy()
        q = q_values(score, decoy, self.formula)
        keep, too_few = accepted(score, decoy, q, fdr)
        if needed and not (keep & ~decoy).any():
            raise EmptyResultError(
                f"No {level} pass an FDR of {fdr:g}: of {(~decoy).sum():,} targets and "
                f"{decoy.sum():,} decoys, the best has a q-value of {q.min(initial=1):.3g}. Check "
                "the search's database, modifications and tolerances, or allow a higher FDR."
            )
        if needed and too_few:
            journal.warn(
                f"There are too few {level} to reach an FDR of {fdr:g}. The {keep.sum():,} that "
                "beat every decoy are reported, with their true q-values "
                f"(up to {q[keep].max():.3g})."
            )
        return items.with_columns(q_value=pl.Series(q), accepted=pl.Series(keep))


def pick_winners(items: pl.DataFrame, tag: DecoyTag) -> pl.DataFrame:
    """Drop each protein or group that is outscored by the decoy, or target, of one of its members.

    `items` has `members` (accessions), `decoy`, and a `score` where higher is better. The target
    wins a tie.
    """
    accession = pl.col("members")
    members = (
        items.select("members", "decoy", "score")
        .with_row_index("item")
        .explode("members")
        .with_columns(pair=pl.when("decoy").then(tag.strip(accession)).otherwise(accession))
    )
    rivals = members.filter(~pl.col("decoy")).join(members.filter("decoy"), on="pair")
    target_wins = pl.col("score") >= pl.col("score_right")
    losers = rivals.select(pl.when(target_wins).then("item_right").otherwise("item")).to_series()
    return items.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(losers.implode()))
