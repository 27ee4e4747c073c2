"""What a search engine makes of the MS2 scans of a generated multiplex run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from peptally.chem.labels import LABELS, N_TERMINUS, Label
from peptally.chem.masses import PROTON
from peptally.simulate.multiplex.labelling import (
    SITES,
    Marks,
    by_site,
    marked,
    plain_marks,
)
from peptally.simulate.multiplex.plan import MultiplexPlan
from peptally.simulate.proteome import DECOY_PREFIX, reversed_peptides

_FALSELY_MATCHED = 0.4  # of the spectra whose peptide is not found
_MATCH = ("sequence", "acetylated", "oxidised", "proteins", "channel", "^missed_.$")
_MASS = ((pl.col("mz") - PROTON) * pl.col("charge")).alias("mass")


def variable_modifications(plan: MultiplexPlan) -> list[str]:
    labels = [
        f"{label.modification} ({'N-term' if site == N_TERMINUS else site})"
        for label in plan.scheme.labels
        for site in label.sites
    ]
    return ["Carbamidomethyl (C)", "Oxidation (M)", "Acetyl (N-term)", *labels]


def search(
    rng: np.random.Generator, plan: MultiplexPlan, ions: pl.DataFrame, picks: pl.DataFrame
) -> pl.DataFrame:
    """The PSMs of `picks`, some of `ions`. Stronger precursors are found oftener and score higher.

    A false match is the database's nearest in mass, or as often that peptide's decoy. Scores are
    30 + 5x, with x ~ N(0, 1) for false matches and N(2.5 + log10 ions, 1) for true ones.
    """
    strength = np.log10(picks["ions"].to_numpy())
    searched = picks.select(pl.col("known") & (pl.col("converted") + pl.col("impure") == 0))
    found = rng.random(len(picks)) < np.clip(0.3 * strength, 0, 0.95)
    correct = searched.to_series().to_numpy() & found
    picks = picks.with_columns(
        _MASS,
        correct=correct,
        decoy=~correct & (rng.random(len(picks)) < 0.5),
        score=30 + 5 * rng.normal(correct * (2.5 + strength)),
    ).filter(correct | (rng.random(len(picks)) < _FALSELY_MATCHED))
    own = ("spectrum", "rt", "mz", "charge", "correct", "decoy", "score")
    database = (
        ions.filter("known", "intact").select(*_MATCH, _MASS).sort("mass", maintain_order=True)
    )
    # Without an error in mass, a spectrum that was missed would find its own peptide.
    false = picks.filter(~pl.col("correct")).select(*own, pl.col("mass") + 0.5 * pl.col("known"))
    false = false.sort("mass").join_asof(database, on="mass", strategy="nearest")
    decoy, sequence = pl.col("decoy"), pl.col("sequence")
    false = false.with_columns(
        sequence=pl.when(decoy).then(reversed_peptides(false["sequence"])).otherwise(sequence),
        proteins=pl.when(decoy)
        .then(pl.col("proteins").list.eval(DECOY_PREFIX + pl.element()))
        .otherwise("proteins"),
    )
    matches = pl.concat(part.select(*own, *_MATCH) for part in (picks.filter("correct"), false))
    return _written(rng, plan, matches.sort("rt"))


def _written(rng: np.random.Generator, plan: MultiplexPlan, matches: pl.DataFrame) -> pl.DataFrame:
    scheme = plan.scheme
    channels = [by_site(labels) for labels in scheme.samples]
    labelled = {site for channel in channels for site in channel}
    spoilt = matches["correct"].to_numpy() & (rng.random(len(matches)) < plan.contradicting_share)
    rows = []
    for match, spoil in zip(matches.iter_rows(named=True), spoilt, strict=True):
        sequence = match["sequence"]
        marks = plain_marks(sequence, match["acetylated"], match["oxidised"])
        sites = {
            at: site
            for at, site in enumerate(N_TERMINUS + sequence, -1)
            if site in labelled and at not in marks
        }
        labels = _contradiction(sites, channels, scheme.family) if spoil else None
        written = marked(sequence, marks | (labels or _labels(match, sites, channels))).openms
        rows.append((written, marked(sequence, marks).proforma, labels is not None))
    schema = {"sequence": pl.String, "peptide": pl.String, "contradicts": pl.Boolean}
    return matches.select(
        pl.exclude("sequence", "acetylated", "oxidised", "channel", "^missed_.$"),
        channel=pl.Series(scheme.channels).gather(matches["channel"]),
        missed_sites=pl.sum_horizontal("^missed_.$"),
    ).hstack(pl.DataFrame(rows, schema, orient="row"))


def _labels(
    match: Mapping[str, Any], sites: Mapping[int, str], channels: Sequence[Mapping[str, Label]]
) -> Marks:
    """Of each kind of site, the first ones are those that missed their label."""
    labels = channels[match["channel"]]
    return {
        at: labels[kind].modification
        for kind in SITES
        if kind in labels
        for at in [at for at, site in sites.items() if site == kind][match[f"missed_{kind}"] :]
    }


def _contradiction(
    sites: Mapping[int, str], channels: Sequence[Mapping[str, Label]], family: str
) -> Marks | None:
    """Light on the first site and heavy on the others, or a foreign label on the only one.

    None if the peptide has no site, or the scheme uses all labels that its one site can bear.
    """
    if len(sites) == 1:
        ((at, site),) = sites.items()
        used = [channel[site] for channel in channels if site in channel]
        unused = (one for one in LABELS.values() if one.family == family and one not in used)
        return next(({at: one.modification} for one in unused if site in one.sites), None)
    sources = {at: channels[-1 if at > min(sites) else 0] for at in sites}
    marks = {at: own[sites[at]].modification for at, own in sources.items() if sites[at] in own}
    return marks or None
