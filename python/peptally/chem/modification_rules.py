"""Modifications as a user names them for a search or a filter: `Oxidation (M)`."""

import re
from typing import NamedTuple

from peptally.chem.masses import RESIDUE_MASSES
from peptally.chem.modifications import find_modification, label_mass, mass_label
from peptally.chem.unimod import BY_NAME, COMMON, Modification, Site
from peptally.errors import SettingsError, did_you_mean


class ModificationRule(NamedTuple):
    """A modification and where it is to be looked for."""

    label: str
    mass: float
    sites: tuple[Site, ...]

    def __str__(self) -> str:
        return f"{self.label} ({', '.join(map(str, self.sites))})"


def parse_modification(entry: str) -> ModificationRule:
    """Read `Phospho (STY)`, `TMT6plex (K, N-term)`, `Acetyl (Protein N-term)` or `+15.995 (M)`.

    The sites may be left out if there is only one usual site.
    """
    name, written = entry.strip(), ""
    if not find_modification(name) and (parts := re.fullmatch(r"(.+?)\s*\(([^()]*)\)", name)):
        name, written = parts.groups()
    sites = parse_sites(written, entry)
    if known := find_modification(name):
        return ModificationRule(known.name, known.mass, _known_sites(known, sites))
    if (mass := label_mass(name)) is None:
        raise SettingsError(
            f"The modification '{entry}' is not known.{did_you_mean(name, BY_NAME)} "
            "Give a Unimod name or a mass, with its sites, as in 'Oxidation (M)'."
        )
    if not sites:
        raise SettingsError(f"'{entry}' needs its sites, as in '{name} (K, N-term)'.")
    return ModificationRule(mass_label(mass), mass, sites)


def parse_sites(written: str, entry: str) -> tuple[Site, ...]:
    """The sites in the brackets of a user's entry, each once."""
    try:
        sites = Site.parse(written)
        # A word in small letters, such as `Lys`, is no list of residues.
        if re.search(r"(?:^|[,;])\s*(?![^,;]*(?i:term))[A-Z][a-z]", written) or any(
            site.residue not in ("", *RESIDUE_MASSES) for site in sites
        ):
            raise ValueError(written)
    except ValueError as fault:
        raise SettingsError(
            f"'{fault}' in '{entry}' is no site. Give residues such as STY, or N-term, C-term, "
            "Protein N-term or Protein C-term."
        ) from None
    return tuple(dict.fromkeys(sites))


def _known_sites(known: Modification, written: tuple[Site, ...]) -> tuple[Site, ...]:
    """As written, but bound as Unimod binds them: `Gln->pyro-Glu (Q)` is on an N-terminal Q."""
    listed = known.sites
    if not written:
        common = next((one for one in COMMON if one.name == known.name), None)
        usual = [one for one in listed if not common or common.usual_at(one.terminus + one.residue)]
        if len(usual) != 1:
            raise SettingsError(
                f"'{known.name}' needs its sites, as in '{known.name} ({(usual or listed)[0]})'. "
                f"Unimod lists {', '.join(map(str, listed))}."
            )
        return tuple(usual)

    def bound(site: Site) -> list[Site]:
        if site in listed or (site.terminus and site.residue):
            return [site]
        if site.residue:
            return [one for one in listed if one.residue == site.residue] or [site]
        ends = [one for one in listed if one.terminus == site.terminus]
        if not ends or not all(one.residue for one in ends):
            return [site]
        return [one._replace(protein=one.protein or site.protein) for one in ends]

    return tuple(dict.fromkeys(one for site in written for one in bound(site)))
