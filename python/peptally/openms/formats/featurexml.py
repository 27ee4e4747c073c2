"""Writing peak groups as featureXML 1.9."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from peptally.chem.residues import missed_cleavages
from peptally.io.files import atomic_output
from peptally.io.text.xml_text import count_attribute
from peptally.openms.formats.consensus import Processing
from peptally.openms.formats.peak_group_text import (
    identifying_lists,
    joined,
    outlier_names,
    trace_names,
)
from peptally.openms.formats.xml_parts import history_lines, opening, user_param
from peptally.openms.swath.peak_groups import GroupWriter, PeakGroups

_FEATURES_PER_SLICE = 1000  # about ten megabytes of text

# Every other float column becomes a UserParam, under its own name or the one given here.
_NO_PARAMS = {"rt", "mz", "intensity", "quality", "seed_apex", "area", "masserror_ppm"}
_PARAM_NAMES = {
    "left": "leftWidth",
    "right": "rightWidth",
    "norm_rt": "norm_RT",
    "peak_quality": "initialPeakQuality",
    "height": "peak_apex_int",
    "apex": "peak_apex_position",
    "log_sn": "logSN",
}


@contextmanager
def featurexml_writer(path: Path, run_id: int, history: Processing) -> Iterator[GroupWriter]:
    root = opening(f'featureMap version="1.9" id="fm_{run_id}"', "FeatureXML_1_9")
    count = 0
    with atomic_output(path) as scratch, scratch.open("wb") as out:
        count_at = out.write("\n".join([*root, *history_lines(history), "\t<featureList"]).encode())
        out.write(count_attribute(0) + b">\n")

        def write(groups: PeakGroups, ids: pl.Series) -> None:
            nonlocal count
            for text in _texts(groups, ids):
                out.write(text.str.join("").cast(pl.Binary)[0])
            count += groups.features.height

        yield write
        out.write(b"\t</featureList>\n</featureMap>\n")
        out.seek(count_at)
        out.write(count_attribute(count))


def _texts(groups: PeakGroups, ids: pl.Series) -> Iterator[pl.Series]:
    features, parts = _features(groups, ids), _parts(groups, ids)
    for start in range(0, features.height, _FEATURES_PER_SLICE):
        some = features.slice(start, _FEATURES_PER_SLICE)
        own = parts.with_columns(pl.col("feature").cast(pl.Int64) - start).filter(
            pl.col("feature").is_between(0, some.height - 1)
        )
        inner = joined(own, "feature", some.height, "", parts=_part_text(own.schema))
        yield some.hstack(inner).select(_feature_text(some.schema)).to_series()


def _features(groups: PeakGroups, ids: pl.Series) -> pl.DataFrame:
    features, parts = groups.features, groups.parts
    assays = groups.library.assays[features["assay"]]
    error = pl.col("masserror_ppm")
    errors = joined(parts.filter(error.is_not_null()), "feature", features.height, ", ", all=error)
    ranked_by_traces = pl.col("main_var_xx_swath_prelim_score").is_null()
    if groups.identifying.height:
        # A comma would split a name in two. OpenMS reads this spelling back as one.
        names = pl.col("id").str.replace_all(",", r"\|", literal=True)
        library = groups.library
        library = replace(
            library,
            transitions=library.transitions.with_columns(names),
            identifying=library.identifying.with_columns(names),
        )
        features = features.hstack(identifying_lists(replace(groups, library=library), ","))
    return features.with_columns(
        id=ids,
        mz=assays["mz"],
        PrecursorMZ=assays["mz"],
        PeptideRef=assays["id"],
        missedCleavages=missed_cleavages(assays["sequence"]),
        potentialOutlier=outlier_names(groups),
        masserror_ppm="[" + errors["all"] + "]",
        main_var_xx_lda_prelim_score=pl.when(ranked_by_traces).then("quality"),
        xx_swath_prelim_score=0.0,
    )


def _parts(groups: PeakGroups, ids: pl.Series) -> pl.DataFrame:
    parts = groups.parts
    point = pl.format('\t\t\t\t\t\t<pt x="{}" y="{}"/>\n', "rt", "intensity")
    hulls = joined(groups.profiles, "part", parts.height, "", points=point)
    is_ms1 = pl.col("isotope").is_not_null()
    charge = groups.library.assays["charge"].gather(groups.features["assay"]).fill_null(0)
    owner = pl.lit(ids).gather("feature")
    return parts.hstack(hulls).with_columns(
        name=trace_names(groups, parts),
        apex=pl.when(~is_ms1).then("apex"),
        width_at_50=pl.when(~is_ms1).then("width_at_50"),
        id=pl.format("{}_{}", owner, pl.int_range(1, pl.len() + 1).over("feature")),
        rt=groups.features["seed_apex"].gather(parts["feature"]),
        charge=pl.when(is_ms1).then(charge.gather(parts["feature"])).otherwise(0),
        level=pl.when(is_ms1).then(pl.lit("MS1")).otherwise(pl.lit("MS2")),
    )


def _feature_text(schema: pl.Schema) -> pl.Expr:
    inner = [
        pl.format("\t\t\t<subordinate>\n{}\t\t\t</subordinate>\n", "parts"),
        user_param("string", "PeptideRef", pl.col("PeptideRef"), 3),
        user_param("string", "potentialOutlier", pl.col("potentialOutlier"), 3),
        user_param("int", "missedCleavages", pl.col("missedCleavages"), 3),
        user_param("floatList", "masserror_ppm", pl.col("masserror_ppm"), 3),
        *_float_params(schema, 3),
        *(_identifying_param(name) for name in schema if name.startswith("id_")),
    ]
    return _element(2, pl.col("intensity"), pl.col("quality"), pl.lit(0), inner)


def _identifying_param(name: str) -> pl.Expr:
    if name.endswith("num_transitions"):
        return user_param("int", name, pl.col(name), 3)
    kind = "stringList" if name.endswith("names") else "floatList"
    return user_param(kind, name, "[" + pl.col(name) + "]", 3)


def _part_text(schema: pl.Schema) -> pl.Expr:
    inner = [
        pl.format('\t\t\t\t\t<convexhull nr="0">\n{}\t\t\t\t\t</convexhull>\n', "points"),
        user_param("string", "native_id", pl.col("name"), 5),
        user_param("string", "FeatureLevel", pl.col("level"), 5),
        *_float_params(schema, 5),
    ]
    return _element(4, pl.col("area"), pl.lit(0.0), pl.col("charge"), inner)


def _float_params(schema: pl.Schema, depth: int) -> Iterator[pl.Expr]:
    for name, dtype in schema.items():
        if dtype.is_float() and name not in _NO_PARAMS:
            yield user_param(
                "float", _PARAM_NAMES.get(name, name), pl.col(name), depth, is_number=True
            )


def _element(
    depth: int, intensity: pl.Expr, quality: pl.Expr, charge: pl.Expr, inner: Iterable[pl.Expr]
) -> pl.Expr:
    indent = "\t" * depth
    lines = [
        '<feature id="f_{}">',
        '<position dim="0">{}</position>',
        '<position dim="1">{}</position>',
        "<intensity>{}</intensity>",
        '<quality dim="0">0.0</quality>',
        '<quality dim="1">0.0</quality>',
        "<overallquality>{}</overallquality>",
        "<charge>{}</charge>\n",
    ]
    form = indent + f"\n{indent}\t".join(lines)
    head = pl.format(form, "id", "rt", "mz", intensity.fill_null(0), quality, charge)
    return pl.concat_str(head, *inner, pl.lit(f"{indent}</feature>\n"), ignore_nulls=True)
