"""Choosing peptides by their modifications."""

import re

import numpy as np
import polars as pl

from peptally import journal
from peptally.arrays import Mask
from peptally.chem.notation import SQUARE_BRACKETS
from peptally.chem.unimod import BY_NAME
from peptally.errors import SettingsError, did_you_mean
from peptally.model.features import Features
from peptally.quantify.settings import Filter, ModificationSettings

_ENTRY = re.compile(r"(?P<name>.+?)(?:\s+\((?P<sites>[^()]*)\))?")
_TERMINUS = re.compile(r"(?i)(?:(protein)|any|peptide)?[ _-]*([NC])-?term(?:inus|inal)?")


def filtered_features(features: Features, settings: ModificationSettings) -> list[Mask]:
    """Which features serve for normalisation, for the roll-up and for pairwise ratios."""
    choices = settings.model_dump(exclude={"considered"})
    if set(choices.values()) == {"all"}:
        if settings.considered:
            journal.warn("modifications.considered has no effect, as every step uses all peptides.")
        return [np.ones(features.rows.height, dtype=bool)] * len(choices)
    modified = _are_modified(features.rows, settings.considered)
    return [_passing(modified, choice, step) for step, choice in choices.items()]


def _are_modified(rows: pl.DataFrame, considered: tuple[str, ...]) -> Mask:
    """Which features carry one of the modifications at one of its sites."""
    labels = rows["peptide"].str.extract_all(SQUARE_BRACKETS).explode().drop_nulls().unique()
    present = {label[1:-1].partition("|")[0] for label in labels}
    tests = [_test(entry, present, rows) for entry in considered]
    modified = rows.with_columns(modified=pl.any_horizontal(False, *tests).fill_null(False))
    return modified["modified"].to_numpy()


def _passing(modified: Mask, choice: Filter, step: str) -> Mask:
    kept = np.ones_like(modified) if choice == "all" else modified == (choice == "only_modified")
    if not kept.any():
        raise SettingsError(
            f"modifications.{step} is '{choice}', which leaves no peptide. "
            "Check the list in modifications.considered."
        )
    return kept


def _test(entry: str, present: set[str], rows: pl.DataFrame) -> pl.Expr:
    parts = _ENTRY.fullmatch(entry.strip())
    known = {name.casefold(): name for name in (*BY_NAME, *present)}
    if not parts or parts["name"].casefold() not in known:
        hint = did_you_mean(entry, known.values())
        raise SettingsError(f"The modification '{entry}' is not known.{hint}")
    name = known[parts["name"].casefold()]
    if name not in present:
        journal.warn(f"No peptide carries the modification '{name}'. Check its name.")
    label = pl.escape_regex(name)
    sites = [site.strip() for site in (parts["sites"] or "").split(",") if site.strip()]
    if not sites:
        return pl.col("peptide").str.contains(rf"\[{label}[\]|]")
    return pl.any_horizontal(_at_site(entry, site, label, rows) for site in sites)


def _at_site(entry: str, site: str, label: str, rows: pl.DataFrame) -> pl.Expr:
    # It may stand among other modifications of the same site.
    here = rf"(?:{SQUARE_BRACKETS})*\[{label}\](?:{SQUARE_BRACKETS})*"
    # One that is not localised counts at each of its candidates: `[Phospho|Position:S,T]?`.
    candidate = rf"\[{label}\|Position:(?:[^\]]*,)?"
    peptide = pl.col("peptide").str
    if terminus := _TERMINUS.fullmatch(site):
        side = terminus[2].lower()
        placed = rf"(?:^|\?){here}-" if side == "n" else f"-{here}$"
        found = peptide.contains(f"{placed}|{candidate}{side.upper()}-Term")
        if not terminus[1]:
            return found
        of_protein = pl.col(f"protein_{side}_term")
        if rows.filter(found, of_protein.is_null()).height:
            journal.warn(
                f"Without protein sequences, '{entry}' is taken to mean any peptide's terminus. "
                "Give the database with --fasta."
            )
        return found & of_protein.fill_null(True)
    if not re.fullmatch("[A-Z]+", site):
        raise SettingsError(
            f"'{site}' in '{entry}' is no site. Give residues such as STY, or N-term, C-term, "
            "Protein N-term or Protein C-term."
        )
    return peptide.contains(rf"[{site}]{here}|{candidate}[{site}][,\]]")
