"""Which conditions are compared."""

from collections.abc import Sequence

import polars as pl

from peptally.errors import SettingsError, did_you_mean

Contrast = tuple[str, str]  # numerator and denominator


def contrasts_of(samples: pl.DataFrame, asked: Sequence[str]) -> list[Contrast]:
    """The `A/B` that were asked for; else each condition against the control, or the first."""
    compared = samples.filter(pl.col("role") != "bridge").drop_nulls("condition")
    conditions = compared["condition"].unique(maintain_order=True).to_list()
    if asked:
        return list(dict.fromkeys(_parse(text, conditions) for text in asked))
    controls = compared.filter(role="control")["condition"].to_list()
    named = [name for name in conditions if name.casefold() in ("control", "ctrl")]
    base = next(iter([*controls, *named, *conditions]), "")
    return [(name, base) for name in conditions if name != base]


def _parse(text: str, conditions: list[str]) -> Contrast:
    if not conditions:
        raise SettingsError(f"--compare {text} needs conditions. Give them with --design.")
    # A condition's name may hold a slash itself.
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, c in enumerate(text) if c == "/"]
    fitting = [(a, b) for a, b in splits if a in conditions and b in conditions and a != b]
    if len(fitting) == 1:
        return fitting[0]
    unknown = [name for split in splits[:1] for name in split if name not in conditions]
    hint = did_you_mean(unknown[0], conditions) if unknown else ""
    raise SettingsError(
        f"--compare {text} does not name two different conditions as A/B.{hint} "
        f"The conditions are {', '.join(conditions)}."
    )
