"""Writing peak groups as the table of OpenSWATH, which PyProphet and mProphet read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from peptally import _core
from peptally.arrays import Floats32, Ints, offsets_of
from peptally.chem.residues import missed_cleavages, unimod_notation
from peptally.io.files import atomic_output
from peptally.io.text.tsv import as_text
from peptally.openms.formats.peak_group_text import (
    IDENTIFYING_LISTS,
    identifying_lists,
    joined,
    outlier_names,
    trace_names,
)
from peptally.openms.swath.peak_groups import GroupWriter, PeakGroups

# Numbers; numbers with the offsets of their lists; or texts with the one that each row takes.
_Cells = Floats32 | tuple[Floats32, Ints] | tuple[list[str], NDArray[np.uint32]]

# The columns of OpenSWATH keep their places. Those of mutual information and IPF follow them.
_COLUMNS = """
    transition_group_id peptide_group_label run_id filename RT id Sequence MC FullPeptideName Charge
    m/z Intensity ProteinName GeneName decoy assay_rt delta_rt leftWidth
    main_var_xx_swath_prelim_score norm_RT nr_peaks peak_apices_sum potentialOutlier
    initialPeakQuality rightWidth rt_score sn_ratio total_xic var_bseries_score var_dotprod_score
    var_intensity_score var_isotope_correlation_score var_isotope_overlap_score var_library_corr
    var_library_dotprod var_library_manhattan var_library_rmsd var_library_rootmeansquare
    var_library_sangle var_log_sn_score var_manhatt_score var_massdev_score
    var_massdev_score_weighted var_norm_rt_score var_xcorr_coelution var_xcorr_coelution_weighted
    var_xcorr_shape var_xcorr_shape_weighted var_im_xcorr_shape var_im_xcorr_coelution
    var_im_delta_score var_im_ms1_delta_score im_drift_ms2 im_drift_weighted_ms2 delta_im_ms2
    im_drift_ms1 im_delta_ms1 var_yseries_score var_elution_model_fit_score var_ms1_ppm_diff
    var_ms1_isotope_corr var_ms1_isotope_overlap var_ms1_xcorr_coelution var_ms1_xcorr_shape
    xx_lda_prelim_score xx_swath_prelim_score var_sonar_lag var_sonar_shape var_sonar_log_sn
    var_sonar_log_diff var_sonar_log_trend var_sonar_rsq aggr_prec_Peak_Area aggr_prec_Peak_Apex
    aggr_prec_Annotation aggr_Peak_Area aggr_Peak_Apex aggr_Fragment_Annotation rt_fwhm
    masserror_ppm var_mi_score var_mi_weighted_score var_mi_ratio_score var_ms1_mi_score
    var_ms1_mi_contrast_score var_ms1_mi_combined_score
"""
_OF_MS1 = ("var_ms1_", "aggr_prec_")

_LISTS = {
    "transition": {
        "aggr_Peak_Area": "area",
        "aggr_Peak_Apex": "height",
        "rt_fwhm": "width_at_50",
        "masserror_ppm": "masserror_ppm",
    },
    "isotope": {"aggr_prec_Peak_Area": "area", "aggr_prec_Peak_Apex": "height"},
}

_RENAMED = {
    "rt": "RT",
    "left": "leftWidth",
    "right": "rightWidth",
    "intensity": "Intensity",
    "norm_rt": "norm_RT",
    "peak_quality": "initialPeakQuality",
    "im_drift": "im_drift_ms2",
    "im_drift_weighted": "im_drift_weighted_ms2",
    "im_delta": "delta_im_ms2",
    "im_ms1_drift": "im_drift_ms1",
    "im_ms1_delta": "im_delta_ms1",
    "var_ms1_isotope_correlation": "var_ms1_isotope_corr",
    "main_var_xx_swath_prelim_score": "xx_swath_prelim_score",
    "quality": "main_var_xx_swath_prelim_score",
}


@contextmanager
def swath_tsv_writer(
    path: Path, run_file: str, *, ms1: bool, sonar: bool = False, ipf: bool = False
) -> Iterator[GroupWriter]:
    left_out = (() if ms1 else _OF_MS1) + (() if sonar else ("var_sonar_",))
    columns = [name for name in _COLUMNS.split() if not name.startswith(left_out)]
    if ipf:
        names = ["num_transitions", *IDENTIFYING_LISTS.values()]
        columns += [f"id_{kind}_{name}" for kind in ("target", "decoy") for name in names]
    with atomic_output(path) as scratch, scratch.open("wb") as out:
        out.write("\t".join(columns).encode() + b"\n")

        def write(groups: PeakGroups, ids: pl.Series) -> None:
            cells = _cells(groups, run_file, ids)
            empty = np.full(len(ids), np.nan, np.float32)
            out.write(_core.spell_rows([cells.get(name, empty) for name in columns], len(ids)).data)

        yield write


def _cells(groups: PeakGroups, run_file: str, ids: pl.Series) -> dict[str, _Cells]:
    features = groups.features
    # Traces have single precision, so further digits would only be noise that is slow to spell.
    cells: dict[str, _Cells] = {
        _RENAMED.get(score.name, score.name): score.to_numpy().astype(np.float32)
        for score in features
    }
    own = pl.DataFrame(
        {
            "nr_peaks": features["nr_peaks"].cast(pl.UInt32),
            "id": "f_" + ids.cast(pl.String),
            "potentialOutlier": outlier_names(groups),
        }
    )
    names = ["potentialOutlier"]
    if groups.identifying.height:
        own = own.hstack(identifying_lists(groups, ";"))
        names += [name for name in own.columns if name.endswith("names")]
    for table, free_text, rows in (
        (own, pl.col(names), np.arange(features.height, dtype=np.uint32)),
        (_assay_columns(groups, run_file), pl.col(pl.String), features["assay"].to_numpy()),
    ):
        texts = table.with_columns(_cell(free_text)).select(pl.all().cast(pl.String).fill_null(""))
        cells |= {each.name: (each.to_list(), rows) for each in texts}
    for kind, sources in _LISTS.items():
        chosen = np.flatnonzero(groups.parts[kind].is_not_null().to_numpy())
        owners = groups.parts["feature"].to_numpy()[chosen]
        offsets = offsets_of(np.bincount(owners, minlength=features.height))
        for name, source in sources.items():
            cells[name] = (groups.parts[source].to_numpy()[chosen].astype(np.float32), offsets)
    return cells


def _assay_columns(groups: PeakGroups, run_file: str) -> pl.DataFrame:
    assays, label = groups.library.assays, pl.col("group_label")
    return assays.select(
        pl.col("mz").alias("m/z"),
        *_name_lists(groups),
        transition_group_id=pl.col("id") + "_run0",
        peptide_group_label=pl.when(~label.is_in(["", "light", "NA"])).then(label).otherwise("id"),
        run_id=0,
        filename=pl.lit(run_file),
        Sequence="sequence",
        MC=missed_cleavages(assays["sequence"]),
        FullPeptideName=unimod_notation(assays["peptide"]),
        Charge="charge",
        ProteinName=pl.col("proteins").list.first(),
        GeneName="gene",
        decoy=pl.col("decoy").cast(pl.Int8),
    )


def _cell(text: pl.Expr) -> pl.Expr:
    """Safe in a spreadsheet, and quoted if it would break its row."""
    text = as_text(text)
    quoted = '"' + text.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(text.str.contains('[\t\n\r"]')).then(quoted).otherwise(text).name.keep()


def _name_lists(groups: PeakGroups) -> Iterator[pl.Series]:
    """Per assay, from its best feature: all of its features have the same traces."""
    owners, parts = (
        groups.features["assay"],
        groups.parts.select("feature", "transition", "isotope"),
    )
    parts = parts.filter(owners.is_first_distinct().gather(parts["feature"]))
    named = parts.with_columns(trace_names(groups, parts), assay=owners.gather(parts["feature"]))
    for kind, column in (
        ("transition", "aggr_Fragment_Annotation"),
        ("isotope", "aggr_prec_Annotation"),
    ):
        lists = joined(
            named.drop_nulls(kind), "assay", groups.library.assays.height, ";", name=pl.col("name")
        )
        yield lists["name"].alias(column)
