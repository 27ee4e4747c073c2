"""False discovery rates from targets and decoys, or from error probabilities."""

from dataclasses import dataclass

import polars as pl

from peptally import journal
from peptally.errors import EmptyResultError
from peptally.model.identifications import DecoyTag
from peptally.scoring.error_probabilities import q_values_from_errors
from peptally.scoring.error_rates import Formula, accepted, q_values


@dataclass(frozen=True)
class ErrorControl:
    """How the items of any level get their q-values. With neither decoys nor PEPs they get none."""

    formula: Formula
    has_decoys: bool
    has_peps: bool = False

    @property
    def by_errors(self) -> bool:
        return self.has_peps and not self.has_decoys

    def judge(self, items: pl.DataFrame, level: str, fdr: float, needed: bool) -> pl.DataFrame:
        """Add `q_value` and `accepted` to items with `decoy` and a `score` where higher is better.

        If the level is `needed`, it is an error that no target passes. Items that are judged
        `by_errors` have `error`, their chance of being false, and `place`, the lowest being best.
        """
        if self.by_errors:
            return _judged_by_errors(items, level, fdr, needed)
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


def _judged_by_errors(items: pl.DataFrame, level: str, fdr: float, needed: bool) -> pl.DataFrame:
    error = items["error"].to_numpy()
    q = q_values_from_errors(error, items["place"].to_numpy())
    # Many sure items leave room for a few hopeless ones, which nobody wants to see reported.
    keep = (q <= fdr) & (error <= 0.5 + fdr)
    if needed and not keep.any():
        raise EmptyResultError(
            f"No {level} pass an FDR of {fdr:g}: by the error probabilities of the search, which "
            f"has no decoys, the best of {len(q):,} has a q-value of {q.min(initial=1):.3g}. Check "
            "the search, give its results with their decoys, or allow a higher FDR."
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
