"""Unimod's modifications, and the common ones among them that a bare mass may stand for."""

import re
from collections import UserDict
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

_SITE = re.compile(
    r"(?:(?:(protein)|any|peptide)?[ _-]*([NC])[ _-]?term(?:inus|inal)?)?[ _-]*([A-Z]*)", re.I
)


class Site(NamedTuple):
    residue: str  # empty for any
    terminus: str = ""  # `n` or `c`; empty for anywhere
    protein: bool = False  # whether the terminus must be the protein's

    @classmethod
    def parse(cls, text: str) -> list[Self]:
        """From `STY`, `K, N-term`, `N-term Q` or `Protein N-term`; else a `ValueError`."""
        sites = []
        for part in filter(None, map(str.strip, re.split("[,;]", text))):
            if not (found := _SITE.fullmatch(part)) or not (found[2] or found[3]):
                raise ValueError(part)
            terminus = (found[2] or "").lower()
            sites += [cls(one, terminus, bool(found[1])) for one in found[3].upper() or [""]]
        return sites

    def __str__(self) -> str:
        terminus = self.terminus and f"{self.terminus.upper()}-term"
        return f"{'Protein' * self.protein} {terminus} {self.residue}".strip()


class Modification(NamedTuple):
    """An entry of Unimod. The fields that few need stay text until they are asked for."""

    name: str
    accession: int
    mass: float  # monoisotopic shift
    written_composition: str
    written_sites: str
    written_losses: str

    @property
    def composition(self) -> dict[str, int]:
        """Atoms by element or isotope, as in `{"C": -6, "13C": 6}`."""
        atoms = re.findall(r"(\w+)\((-?\d+)\)", self.written_composition)
        return {symbol: int(count) for symbol, count in atoms}

    @property
    def sites(self) -> list[Site]:
        return Site.parse(self.written_sites)

    def neutral_losses(self, site: Site) -> list[float]:
        """The masses that fragments may lose when it sits there."""
        losses = (loss.partition("=") for loss in self.written_losses.split(","))
        return [float(mass) for where, _, mass in losses if where == str(site)]


class _Unimod(UserDict[str, Modification]):
    """Read when first used."""

    def __init__(self) -> None:
        pass

    @cached_property
    def data(self) -> dict[str, Modification]:  # type: ignore[override]
        lines = (Path(__file__).parent / "data" / "unimod.tsv").read_text("utf-8").splitlines()
        rows = (line.split("\t") for line in lines if line[0] != "#")
        return {
            name: Modification(name, int(accession), float(mass), *rest)
            for name, accession, mass, *rest in rows
        }


BY_NAME = _Unimod()


def accessions() -> list[str]:
    """All, written as `UNIMOD:35`."""
    return [f"UNIMOD:{known.accession}" for known in BY_NAME.values()]


class Common(NamedTuple):
    """A site is a residue, a terminus (`n`, `c`), or `nQ` for an N-terminus that must be Q."""

    name: str
    usual_sites: str
    rare_sites: str = ""

    @property
    def mass(self) -> float:
        return BY_NAME[self.name].mass

    @property
    def accession(self) -> int:
        return BY_NAME[self.name].accession

    def usual_at(self, site: str) -> bool:
        return site in self.usual_sites.split()

    def occurs_at(self, site: str) -> bool:
        return self.usual_at(site) or site in self.rare_sites.split()


# Order matters: where a mass is written too coarsely to tell two entries apart, the earlier wins.
ISOBARIC_TAGS = (
    Common("TMT6plex", "K n", "H S T"),
    Common("TMTpro", "K n", "H S T"),
    Common("iTRAQ4plex", "K n", "C H S T Y"),
    Common("iTRAQ8plex", "K n", "C H S T Y"),
    Common("TMT2plex", "K n", "H S T"),
    Common("TMT", "K n", "H S T"),
    Common("TMTpro_zero", "K n", "H S T"),
    Common("shTMT", "K n"),
    Common("shTMTpro", "K n"),
    Common("iTRAQ4plex114", "K n", "C Y"),
    Common("iTRAQ4plex115", "K n", "C Y"),
    Common("iTRAQ8plex:13C(6)15N(2)", "K n", "C Y"),
    Common("iodoTMT6plex", "C", "D E H K"),
    Common("iodoTMT", "C", "D E H K"),
    Common("cysTMT6plex", "C"),
    Common("cysTMT", "C"),
    Common("DiLeu4plex", "K n", "Y"),
    Common("DiART6plex", "K n", "Y"),
)

COMMON = (
    *ISOBARIC_TAGS,
    Common("Carbamidomethyl", "C", "D E H K M S T U Y n"),
    Common("Oxidation", "M P W", "C D E F H I K L N Q R S T U V Y"),
    Common("Acetyl", "K n", "C H R S T Y"),
    Common("Phospho", "S T Y", "C D E H K R"),
    Common("Deamidated", "N Q R"),
    Common("Gln->pyro-Glu", "nQ"),
    Common("Glu->pyro-Glu", "nE"),
    Common("Pyro-carbamidomethyl", "nC"),
    Common("Ammonia-loss", "N nC"),
    Common("Amidated", "c"),
    Common("Methylthio", "C", "D K N n"),
    Common("GG", "K", "C S T n"),
    Common("Carbamyl", "K n", "C M R S T Y"),
    Common("Label:13C(6)15N(2)", "K"),
    Common("Label:13C(6)15N(4)", "R"),
    Common("Label:13C(6)", "K R L", "I"),
    Common("Label:2H(4)", "K", "A F U Y"),
    Common("Label:2H(3)", "L", "M"),
    Common("Dimethyl", "K R n", "N"),
    Common("Dimethyl:2H(4)", "K n", "R"),
    Common("Dimethyl:2H(6)13C(2)", "K n", "R"),
    Common("Dimethyl:2H(4)13C(2)", "K n", "R"),
    Common("Dimethyl:2H(6)", "K n", "R"),
    Common("Methyl", "K R D E", "C H I L N Q S T c n"),
    Common("Trimethyl", "K", "R"),
    Common("ICPL", "K n"),
    Common("ICPL:2H(4)", "K n"),
    Common("ICPL:13C(6)", "K n"),
    Common("ICPL:13C(6)2H(4)", "K n"),
    Common("Label:13C(9)", "F Y"),
    Common("Label:13C(5)15N(1)", "P V M", "E"),
    Common("Label:13C(6)15N(1)", "L I"),
    Common("Label:15N(4)", "R"),
    Common("Label:15N(1)", "A C D E F G I L M P S T V Y"),
    Common("Label:15N(2)", "K N Q W"),
    Common("Label:15N(3)", "H"),
    Common("Label:18O(1)", "c", "S T Y"),
    Common("Label:18O(2)", "c"),
    Common("Methyl:2H(3)13C(1)", "K R", "n"),
    Common("Label:13C(6)+Dimethyl", "K"),
    Common("Label:13C(1)2H(3)+Oxidation", "M"),
    Common("Label:13C(4)15N(2)+GG", "K"),
    Common("Acetyl:2H(3)", "K n", "H S T Y"),
    Common("ICAT-C", "C"),
    Common("ICAT-C:13C(9)", "C"),
    Common("Carboxymethyl", "C", "K U W n"),
    Common("Propionamide", "C", "K n"),
    Common("Nethylmaleimide", "C"),
    Common("NIPCAM", "C"),
    Common("Pyridylethyl", "C"),
    Common("6C-CysPAT", "C", "D E H K S T Y n"),
    Common("Dicarbamidomethyl", "C", "H K R n"),
    Common("Dehydrated", "S T D", "Y"),
    Common("Formyl", "K n", "S T"),
    Common("Dioxidation", "M W C", "E F I K L P R U V Y"),
    Common("Trioxidation", "C", "F W Y"),
    Common("Trp->Kynurenin", "W"),
    Common("Nitro", "Y", "F W"),
    Common("Sulfo", "Y", "C S T"),
    Common("Carboxy", "E", "D K W"),
    Common("HexNAc", "N S T", "C"),
    Common("Hex", "K N", "C R S T W Y n"),
    Common("Hex(5)HexNAc(2)", "N"),
    Common("Biotin", "K n"),
    Common("NHS-LC-Biotin", "K n"),
    Common("Propionyl", "K n", "S T"),
    Common("Propionyl:13C(3)", "K n"),
    Common("Succinyl", "K", "n"),
    Common("Malonyl", "K", "C S"),
    Common("Butyryl", "K"),
    Common("Crotonyl", "K"),
    Common("Gluratylation", "K"),
    Common("hydroxyisobutyryl", "K"),
    Common("Lactylation", "K"),
    Common("Benzoyl", "K", "n"),
    Common("Farnesyl", "C"),
    Common("Myristoyl", "nG"),
    Common("Palmitoyl", "C", "K S T n"),
    Common("HNE", "C H K", "A L R"),
    Common("Glutathione", "C"),
    Common("Cysteinyl", "C"),
    Common("Nitrosyl", "C", "Y"),
    Common("Dehydro", "C"),
    Common("Cys->Dha", "C"),
    Common("ADP-Ribosyl", "E R S", "C D K N T"),
    Common("LRGG", "K"),
    Common("Dethiomethyl", "M"),
    Common("Met-loss", "nM"),
    Common("Met-loss+Acetyl", "nM"),
    Common("Cation:Na", "D E c"),
    Common("Cation:K", "D E c"),
    Common("Iodo", "Y", "H"),
    Common("Delta:H(2)C(2)", "n", "H K"),
    Common("Pro->pyro-Glu", "P"),
    Common("PyridoxalPhosphate", "K"),
    Common("Xlink:DSS[156]", "K", "n"),
    Common("Label:13C(6)15N(2)+TMT6plex", "K"),
    Common("Label:13C(6)15N(2)+TMTpro", "K"),
)
