"""Which labels the survey scans show, held against those that were named."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from peptally.arrays import Floats, Ints, Mask
from peptally.chem.labels import LABELS, Label, LabelScheme
from peptally.experiments.ms1.envelopes import Targets
from peptally.experiments.ms1.labelling import Trace
from peptally.experiments.ms1.tracing import MEASURED

_SAMPLED = 200  # peptides per site
_SHOWN = 0.3  # of the peptides have a form that is in the sample; chance gives under 0.1
_SELDOM = 0.35  # times as often as another form
_STANDARD_ERRORS = 3.3

# For each form of a site (None is unlabelled), in order of mass: which peptides have it.
Forms = dict[Label | None, Mask]


def is_rarer(one: Mask, other: Mask) -> bool:
    """Whether a form is missing while another is there, beyond chance (a two-proportion test)."""
    if not (len(one) and len(other)) or other.mean() < _SHOWN:
        return False
    both = np.concatenate([one, other]).mean()
    error = np.sqrt(both * (1 - both) * (1 / len(one) + 1 / len(other)))
    gap = other.mean() - one.mean()
    return bool(one.mean() < _SELDOM * other.mean() and gap > _STANDARD_ERRORS * error)


@dataclass(frozen=True)
class LabelCheck:
    """Looks beside identified envelopes for every known label of the scheme's family.

    `counts` is by `targets` and `scheme.sites`; `area` is by `targets` and channels.
    """

    scheme: LabelScheme
    sequences: pl.Series
    counts: Ints
    targets: Targets
    area: Floats
    trace: Trace

    def misfit(self) -> str | None:
        """What the scans show instead, if they contradict the scheme."""
        known = [label for label in LABELS.values() if label.family == self.scheme.family]
        counts = {label.sites: self._count(label.sites) for label in known}
        # Channels that the scheme puts in one place have one area between them.
        at_own = self.targets.mz == self.targets.own(self.targets.mz)[:, None]
        measured, forms = (at_own & (self.area > 0)).any(axis=1), {}
        for sites, count in counts.items():
            # Only a peptide with one kind of site tells its label.
            telling = (count > 0) & (count == sum(counts.values()))
            rows = np.flatnonzero(telling & measured)
            rows = rows[:: len(rows) // _SAMPLED + 1]
            own: list[Label | None] = [] if self.scheme.is_chemical else [None]
            own += [label for label in known if label.sites == sites]
            if len(rows):
                forms[sites] = {one: self._seen(one, sites, count[rows], rows) for one in own}
        if any(self._contradicts(sites, forms) for sites in forms):
            return self._describe(forms)
        return None

    def _count(self, sites: str) -> Ints:
        if self.scheme.is_chemical:
            return np.asarray(self.counts.sum(axis=1))
        return self.sequences.str.count_matches(sites).to_numpy().astype(np.int64)

    def _named(self, sites: str) -> list[Label | None]:
        """By channel."""
        named = (self.scheme.label_at(i, sites[0]) for i in range(len(self.scheme.samples)))
        return [label and LABELS[label.name] for label in named]

    def _seen(self, form: Label | None, sites: str, count: Ints, rows: Ints) -> Mask:
        targets = self.targets.take(rows)
        named = np.array([_mass_and_deuterium(label) for label in self._named(sites)])
        shift, deuterium = (_mass_and_deuterium(form) - named[targets.identified]).T * count
        own = targets.own(targets.envelopes)
        other = own.copy()
        other[:, Targets.MZ] += shift / targets.charge
        other[:, Targets.DEUTERIUM] += deuterium
        pairs = replace(
            targets, identified=np.zeros(len(rows), np.int64), envelopes=np.stack([own, other], 1)
        )
        seen: Mask = shift == 0
        sought = np.flatnonzero(~seen)
        seen[sought] = self.trace(pairs.take(sought), rows[sought]).status[:, 1] == MEASURED
        return seen

    def _contradicts(self, sites: str, forms: dict[str, Forms]) -> bool:
        named, seen = self._named(sites), forms[sites]
        for stranger in (seen[form] for form in seen if form not in named):
            if any(is_rarer(seen[form], stranger) for form in named):
                return True
            # Channels that are said not to differ at this site
            if len(set(named)) < len(named) and is_rarer(np.zeros_like(stranger), stranger):
                return True
        # A sample that shows with one of its labels must show with the other.
        return any(
            form and partner and is_rarer(seen[form], forms[other][partner])
            for other in forms.keys() - {sites}
            for form, partner in zip(named, self._named(other), strict=True)
        )

    def _describe(self, forms: dict[str, Forms]) -> str:
        shown = {
            sites: [form for form, mask in seen.items() if mask.mean() >= _SHOWN]
            for sites, seen in forms.items()
        }
        shares = ", ".join(
            f"{form.name if form else 'unlabelled ' + sites} {mask.mean():.0%}"
            for sites, seen in forms.items()
            for form, mask in seen.items()
        )
        said = (
            f"the survey scans do not fit the labels {self.scheme}. Of the peptides that could "
            f"have each form, it is seen for: {shares}."
        )
        samples = max(map(len, shown.values()))
        if samples < 2 or any(len(own) not in (1, samples) for own in shown.values()):
            return f"{said} Check --labels."
        by_site = (own * (samples // len(own)) for _, own in sorted(shown.items()))
        fitting = tuple(tuple(filter(None, sample)) for sample in zip(*by_site, strict=True))
        return f'{said} Check --labels: the data show "{LabelScheme(fitting)}".'


def _mass_and_deuterium(label: Label | None) -> Floats:
    return np.array([label.mass, label.deuterium] if label else [0.0, 0.0])
