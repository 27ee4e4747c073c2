"""Search results in which it is known which matches are false."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from peptally.arrays import Floats
from peptally.io.spectra.mzml_writer import NATIVE_ID_PREFIX
from peptally.simulate.masses import FixedModification, precursor_mz
from peptally.simulate.proteome import Proteome

_SECONDS_PER_SCAN = 0.1


def random_psms(
    rng: np.random.Generator,
    proteome: Proteome,
    amounts: Floats,
    count: int,
    false_share: float = 0.25,
    separation: float = 4.0,
    modifications: Sequence[FixedModification] = (),
) -> pl.DataFrame:
    """One match for each of `count` spectra of a sample with these `amounts` of target peptides.

    A spectrum comes from the peptide in row `source`, drawn with weight √amount. With probability
    f = `false_share` it is matched to any other peptide of the database instead, so that false
    targets are as likely as decoys. With x ~ N(0, 1) for false matches and N(d, 1) for true ones,
    d = `separation`, the score is 30 + 5x, and a target's exact posterior error probability is

        pep = (f/2) / (f/2 + (1 − f) · exp(dx − d²/2)).

    Columns: spectrum, rt, mz, charge, sequence, decoy, proteins, score, pep, correct, source, and
    match (the matched peptide's row). `spectrum` and `rt` just count up.
    """
    weights = np.sqrt(amounts)
    source = rng.choice(len(amounts), count, p=weights / weights.sum())
    correct = rng.random(count) >= false_share
    database = len(proteome.peptides)
    match = np.where(correct, source, (source + rng.integers(1, database, count)) % database)
    x = rng.normal(separation * correct, 1.0)
    true_odds = (1 - false_share) * np.exp(separation * x - separation**2 / 2)
    peptides = proteome.peptides[match]
    length = peptides["sequence"].str.len_bytes().to_numpy()
    charge = 2 + rng.binomial(2, np.clip((length.astype(np.float64) - 7) / 25, 0, 1))
    scan = pl.int_range(1, count + 1, eager=True)
    return pl.DataFrame(
        {
            "spectrum": NATIVE_ID_PREFIX + scan.cast(pl.String),
            "rt": scan * _SECONDS_PER_SCAN,
            "mz": precursor_mz(peptides["sequence"], charge, modifications),
            "charge": charge,
            **peptides.to_dict(),
            "score": 30 + 5 * x,
            "pep": false_share / (false_share + 2 * true_odds),
            "correct": correct,
            "source": source,
            "match": match,
        }
    )
