"""Ratio compression in isobaric data: the defaults beside plain sums, normalised alike."""

from collections.abc import Iterator
from typing import Any

from harness import DATA, Figure
from known_interference import PLAIN, erwinia_errors, plain_and_default

OTHER_STUDIES: dict[str, dict[str, Any]] = {
    "10% co-isolation": {"coisolation": 0.1},
    "35% co-isolation": {"coisolation": 0.35},
    "all changes upwards": {"fold_changes": (2, 4)},
    "two bridged plexes": {"plexes": 2, "kit": "tmt11plex", "bridge_channel": "131C"},
    "SPS-MS3, interference unseen": {"ms_level": 3, "coisolation": 0.3},
    "no co-isolation": {"coisolation": 0},
}


def _change(plain: float, default: float) -> str:
    return f"{default:.3f} (plain sums {plain:.3f}, {default / plain - 1:+.0%})"


def figures() -> Iterator[Figure]:
    name = "Generated TMT, 20% co-isolation"
    plain, ours = plain_and_default(5)
    error = _change(plain.error, ours.error)
    yield Figure(name, "mean log2 error", error, "-40% or better", ours.error <= 0.6 * plain.error)

    for kind, changes in OTHER_STUDIES.items():
        plain, ours = plain_and_default(3, **changes)
        yield Figure(f"Generated TMT, {kind}", "mean log2 error", _change(plain.error, ours.error))

    (plain_spike, plain_flat), (spike, flat) = (erwinia_errors(DATA, s) for s in (PLAIN, {}))
    value, met = _change(plain_spike, spike), spike <= plain_spike
    yield Figure("PXD000001", "mean log2 error, spike-ins", value, "at most plain sums'", met)
    yield Figure("PXD000001", "mean log2 error, background", _change(plain_flat, flat))
