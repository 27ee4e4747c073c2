"""Stable-isotope labels that shift a peptide's mass, and the schemes made of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from peptally.chem.modifications import mass_label
from peptally.errors import SettingsError, did_you_mean

N_TERMINUS = "n"
_EXAMPLE = "Write one pair of brackets per sample, as in [][Lys8,Arg10]."
_SAMPLE = re.compile(r"\[([^][(){}]*)\]|\(([^][(){}]*)\)|\{([^][(){}]*)\}")
_UNLABELLED = ("lys0", "arg0", "leu0", "nolabel")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")


@dataclass(frozen=True)
class Label:
    name: str
    family: str
    modification: str  # its canonical name in a peptide
    mass: float
    sites: str  # residues and `N_TERMINUS`; none for a plain number, which does not say
    deuterium: int = 0  # atoms; each makes a peptide elute a little earlier
    # The atoms of C and N with natural isotopes that it adds, or (negative) replaces.
    natural_atoms: tuple[int, int] = (0, 0)


LABELS = {
    label.name: label
    for label in (
        Label("Arg6", "SILAC", "Label:13C(6)", 6.0201290268, "R", 0, (-6, 0)),
        Label("Arg10", "SILAC", "Label:13C(6)15N(4)", 10.0082686, "R", 0, (-6, -4)),
        Label("Lys4", "SILAC", "Label:2H(4)", 4.0251069836, "K", 4),
        Label("Lys6", "SILAC", "Label:13C(6)", 6.0201290268, "K", 0, (-6, 0)),
        Label("Lys8", "SILAC", "Label:13C(6)15N(2)", 8.0141988132, "K", 0, (-6, -2)),
        Label("Leu3", "Leu", "Label:2H(3)", 3.01883, "L", 3),
        Label("Dimethyl0", "Dimethyl", "Dimethyl", 28.0313, "Kn", 0, (2, 0)),
        Label("Dimethyl4", "Dimethyl", "Dimethyl:2H(4)", 32.056407, "Kn", 4, (2, 0)),
        Label("Dimethyl6", "Dimethyl", "Dimethyl:2H(4)13C(2)", 34.063117, "Kn", 4),
        Label("Dimethyl8", "Dimethyl", "Dimethyl:2H(6)13C(2)", 36.07567, "Kn", 6),
        Label("ICPL0", "ICPL", "ICPL", 105.021464, "Kn", 0, (6, 1)),
        Label("ICPL4", "ICPL", "ICPL:2H(4)", 109.046571, "Kn", 4, (6, 1)),
        Label("ICPL6", "ICPL", "ICPL:13C(6)", 111.041593, "Kn", 0, (0, 1)),
        Label("ICPL10", "ICPL", "ICPL:13C(6)2H(4)", 115.0667, "Kn", 4, (0, 1)),
    )
}
NUMBERS = "numbers"


@dataclass(frozen=True)
class LabelScheme:
    """The labels of each sample of a mixture, in the order in which they were written."""

    samples: tuple[tuple[Label, ...], ...]

    @classmethod
    def parse(cls, written: str, masses: Mapping[str, float] | None = None) -> Self:
        """Read `[][Lys8,Arg10]`. `masses` replaces those of the labels that it names."""
        if _SAMPLE.sub("", written).strip(" \t,;") or not written.strip():
            raise SettingsError(f"The labels '{written}' cannot be read. {_EXAMPLE}")
        insides = ("".join(groups) for groups in _SAMPLE.findall(written))
        scheme = cls(
            tuple(
                tuple(
                    _label(name, masses or {})
                    for name in re.findall(
                        r"[^,;:\s]+", re.sub(r"(?<=\d)[+/](?=[A-Za-z])", ",", inside)
                    )
                    if _spelled_out(name) not in _UNLABELLED
                )
                for inside in insides
            )
        )
        families = sorted({label.family for label in scheme.labels})
        if len(families) > 1:
            raise SettingsError(
                f"The labels '{written}' mix {' and '.join(families)}. Use those of one kind."
            )
        if not families:
            raise SettingsError(f"The labels '{written}' name no label. {_EXAMPLE}")
        return scheme

    @property
    def labels(self) -> list[Label]:
        """Each once."""
        return list(dict.fromkeys(label for sample in self.samples for label in sample))

    @property
    def family(self) -> str:
        return self.labels[0].family

    @property
    def channels(self) -> tuple[str, ...]:
        """A name per sample, for samples in order of mass."""
        between = [f"medium{i}" for i in range(1, len(self.samples) - 1)]
        return ("light", *(["medium"] if len(between) == 1 else between), "heavy")

    @property
    def sites(self) -> str:
        """All that some label sits on."""
        return "".join(sorted({site for label in self.labels for site in label.sites}))

    @property
    def is_chemical(self) -> bool:
        """Whether a reagent adds the labels to amines, which another modification can block."""
        return N_TERMINUS in self.sites

    def in_order_of_mass(self) -> Self:
        ordered = sorted(self.samples, key=lambda sample: sum(label.mass for label in sample))
        return type(self)(tuple(ordered))

    def label_at(self, channel: int, site: str) -> Label | None:
        return next((label for label in self.samples[channel] if site in label.sites), None)

    def __str__(self) -> str:
        return "".join(f"[{','.join(one.name for one in sample)}]" for sample in self.samples)


def _spelled_out(name: str) -> str:
    """`lys8` for `K8` and `Lys-8`."""
    short = {"k": "lys", "r": "arg"}
    return re.sub(r"^[kr](?=\d)", lambda one: short[one[0]], re.sub("[_-]", "", name.lower()))


def _label(name: str, masses: Mapping[str, float]) -> Label:
    if _NUMBER.fullmatch(name):
        return Label(name, NUMBERS, mass_label(float(name)), float(name), "")
    if known := next(
        (one for one in LABELS.values() if one.name.lower() == _spelled_out(name)), None
    ):
        return replace(known, mass=masses.get(known.name, known.mass))
    raise SettingsError(
        f"There is no label '{name}'.{did_you_mean(name, LABELS)} Give mass shifts as numbers, or "
        f"choose from {', '.join(LABELS)}."
    )
