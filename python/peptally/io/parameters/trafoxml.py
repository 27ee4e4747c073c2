"""trafoXML: a transformation of retention times."""

import math
from pathlib import Path

import numpy as np
import polars as pl

from peptally import journal
from peptally.errors import file_error
from peptally.io.files import atomic_output
from peptally.io.text.xml_tables import Element, read_xml_tables
from peptally.io.text.xml_text import attributes
from peptally.model.transformation import Transformation

_ELEMENTS = {
    "Transformation": Element(("name",)),
    "Param": Element(("name", "value")),
    "Pair": Element(("from", "to")),
}
_TYPES = {float: "float", int: "int", str: "string"}


def read_trafoxml(path: Path) -> Transformation:
    """The pairs and, of the parameters, the slope and intercept of a line that has no pairs."""
    tables = read_xml_tables(path, _ELEMENTS)
    if (found := tables["Transformation"].height) != 1:
        raise file_error(
            path, f"trafoXML with one <Transformation> was expected, but it has {found}."
        )
    model = tables["Transformation"]["name"][0] or "none"
    stated = dict(tables["Param"].select("name", "value").rows())
    if any(stated.get(f"{axis}_weight") not in (None, "", axis) for axis in "xy"):
        journal.warn(f"{path}: its weights are not used. The pairs are fitted as they stand.")
    pairs = _pairs(path, tables["Pair"])
    if model == "identity" or (model == "none" and pairs.is_empty()):
        return Transformation("identity", {}, np.empty(0), np.empty(0))
    parameters = _line(path, model, stated) if pairs.is_empty() else {}
    return Transformation(model, parameters, pairs["from"].to_numpy(), pairs["to"].to_numpy())


def _pairs(path: Path, text: pl.DataFrame) -> pl.DataFrame:
    pairs = text.select(pl.col("from", "to").str.strip_chars().cast(pl.Float64, strict=False))
    sound = pairs.select(pl.all_horizontal(pl.all().is_finite().fill_null(False))).to_series()
    if problems := [
        f"line {line}: a pair needs two numbers, but has from='{x or ''}' and to='{y or ''}'."
        for line, x, y in text.filter(~sound).select("line", "from", "to").rows()
    ]:
        raise file_error(path, problems)
    return pairs


def _line(path: Path, model: str, stated: dict[str, str | None]) -> dict[str, float]:
    try:
        line = {name: float(stated.get(name) or "") for name in ("slope", "intercept")}
    except ValueError:
        line = {}
    if model != "linear" or not line or not all(map(math.isfinite, line.values())):
        raise file_error(
            path,
            f"the '{model}' transformation has no pairs. Give pairs of times, or a 'linear' one "
            "with numbers for the parameters 'slope' and 'intercept'.",
        )
    if line["slope"] == 0:
        raise file_error(path, "the slope is 0, so no time in the run follows from the library's.")
    return line


def write_trafoxml(path: Path, transformation: Transformation) -> None:
    pairs = zip(
        transformation.run_times.tolist(), transformation.library_times.tolist(), strict=True
    )
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<TrafoXML version="1.1">',
        f"\t<Transformation{attributes(name=transformation.model)}>",
        *(
            f"\t\t<Param{attributes(type=_TYPES[type(value)], name=name, value=value)}/>"
            for name, value in transformation.parameters.items()
        ),
    ]
    if count := len(transformation.run_times):
        lines.append(f'\t\t<Pairs count="{count}">')
        lines += [f'\t\t\t<Pair from="{x!r}" to="{y!r}"/>' for x, y in pairs]
        lines.append("\t\t</Pairs>")
    lines += ["\t</Transformation>", "</TrafoXML>", ""]
    with atomic_output(path) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8")
