"""A peptide with its modifications, and what can be asked of a column of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl

from peptally.chem.modifications import label_mass
from peptally.chem.notation import SQUARE_BRACKETS, bracketed
from peptally.chem.unimod import BY_NAME, ISOBARIC_TAGS

_PROFORMA_PART = re.compile(rf"{SQUARE_BRACKETS}|[A-Z-]")


class PositionedModification(NamedTuple):
    position: int  # 0 for the N-terminus, 1 to n for the residues, n + 1 for the C-terminus
    label: str


@dataclass(frozen=True)
class Peptidoform:
    """One peptidoform. `residues` and `sites` answer the same for whole columns."""

    sequence: str
    modifications: tuple[PositionedModification, ...] = ()

    @classmethod
    def from_proforma(cls, canonical: str) -> Self:
        """Take apart a string that is already canonical, such as a table's `peptide`."""
        sequence, position, modifications = "", 0, []
        for part in _PROFORMA_PART.findall(canonical):
            if part[0] == "[":
                modifications.append(PositionedModification(position, part[1:-1]))
            elif part == "-":
                position += bool(sequence)
            else:
                sequence += part
                position += 1
        return cls(sequence, tuple(modifications))

    @property
    def proforma(self) -> str:
        """As in `[TMT6plex]-PEPM[Oxidation]K`."""
        return self._written(bracketed, "{}-", "-{}")

    @property
    def openms(self) -> str:
        """As in `.(TMT6plex)PEPM(Oxidation)K`."""
        return self._dotted(lambda label: label)

    @property
    def unimod(self) -> str:
        """As in `.(UniMod:737)PEPM(UniMod:35)K`."""
        return self._dotted(
            lambda label: f"UniMod:{BY_NAME[label].accession}" if label in BY_NAME else label
        )

    def _dotted(self, spell: Callable[[str], str]) -> str:
        def write_site(labels: list[str]) -> str:
            shifts = [shift for label in labels if (shift := label_mass(label)) is not None]
            # OpenMS holds one modification per site, so several become their summed mass.
            if len(shifts) == len(labels) and (len(labels) > 1 or labels[0] not in BY_NAME):
                return f"[{sum(shifts):+.4f}]"
            return "".join(f"({spell(label).replace('UNIMOD:', 'UniMod:')})" for label in labels)

        return self._written(write_site, ".{}", ".{}")

    def _written(self, write_site: Callable[[list[str]], str], at_n: str, at_c: str) -> str:
        labels: list[list[str]] = [[] for _ in range(len(self.sequence) + 2)]
        for position, label in self.modifications:
            labels[position].append(label)
        n, *sites, c = (write_site(site) if site else "" for site in labels)
        residues = "".join(map(str.__add__, self.sequence, sites))
        return (n and at_n.format(n)) + residues + (c and at_c.format(c))


def isobaric_tag_mass(peptides: pl.Series) -> float | None:
    """The mass of the isobaric tag on the most peptides (canonical ProForma); None without any."""
    tags = {f"[{tag.name}]": tag for tag in ISOBARIC_TAGS}
    named = pl.col("peptide").cast(pl.String).str.extract_many(list(tags)).list.unique()
    found = peptides.to_frame("peptide").lazy().select(named).explode("peptide").drop_nulls()
    carriers = dict(found.group_by("peptide").len().collect(engine="streaming").iter_rows())
    return tags[max(tags, key=lambda name: carriers.get(name, 0))].mass if carriers else None
