"""Covariates, contrasts, slopes, the F-test and TREAT, against limma."""

import subprocess

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import peptally
from compared import noisy, sample_table
from peptally.errors import SettingsError
from peptally.quantify.statistics.contrasts import contrasts_of

PLAIN = {"comparisons.weights": False, "comparisons.peptide_variance": False}
NAMES = [f"s{n:02}" for n in range(16)]
DESIGN = {
    "file": NAMES,
    "sample": NAMES,
    "condition": list("AAAABBBBCCCCDDDD"),
    "Batch": list("1121122212112221"),
    "age": [f"{age} y" for age in np.random.default_rng(0).integers(20, 80, 16)],
    "dose": [str(dose) for dose in np.random.default_rng(1).integers(0, 40, 16) / 4],
}
LIMMA = """
suppressMessages(library(limma))
y <- log2(as.matrix(read.csv("table.csv", row.names = 1)))
s <- read.csv("design.csv"); s$age <- as.numeric(sub(" y", "", s$age))
X <- model.matrix(~ 0 + condition + factor(Batch) + age, s); colnames(X) <- make.names(colnames(X))
out <- function(fit, name, p = fit$p.value[, 1]) {
  se <- fit$stdev.unscaled[, 1] * sqrt(fit$s2.post); x <- fit$coefficients[, 1]
  write.csv(cbind(log2_ratio = x, p_value = p, standard_error = se, df = fit$df.total,
                  ci_low = x - qt(0.975, fit$df.total) * se), name, row.names = FALSE)
}
# contrasts.fit is exact only without missing values, so each contrast becomes a coefficient.
asked <- function(...) {
  C <- makeContrasts(contrasts = c(...), levels = X)
  lmFit(y, contrastAsCoef(X, C)$design)[, seq_len(ncol(C))]
}
out(eBayes(asked("conditionB - conditionA")), "0.csv")
out(eBayes(asked("conditionA - conditionB - conditionC + conditionD")), "1.csv")
out(eBayes(asked("(conditionA + conditionB) / 2 - conditionC")), "2.csv")
out(eBayes(lmFit(y, cbind(s$dose, X))), "3.csv")
f <- eBayes(asked(paste0("condition", c("B", "C", "D"), " - conditionA")))
out(f, "4.csv", f$F.p.value)
out(treat(asked("conditionB - conditionA"), lfc = log2(1.3)), "treat.csv")
"""
ASKED = ["B/A", "(A/B)/(C/D)", "(A+B)/C", "slope(dose)", "any"]
COLUMNS = ["log2_ratio", "p_value", "standard_error", "df", "ci_low"]


@pytest.fixture
def analysed(tmp_path):
    matrix = noisy(300, 16)
    matrix[:40, 4:8] *= 2
    matrix[np.arange(200, 300), np.arange(100) % 16] = np.nan
    names = pl.Series("protein", [f"P{n:03}" for n in range(300)])
    table = pl.DataFrame(matrix, NAMES, orient="row").fill_nan(None).insert_column(0, names)
    table.write_csv(tmp_path / "table.csv")

    def run(changed=(), **options):
        pl.DataFrame(DESIGN | dict(changed)).write_csv(tmp_path / "design.csv")
        options["set"] = PLAIN | {"normalization.mode": "none"} | options.get("set", {})
        files = {"design": tmp_path / "design.csv"}
        return peptally.run_quantify(tmp_path / "table.csv", **files, **options)

    return run


def test_every_question_equals_limma(analysed, peer, tmp_path):
    found = analysed(compare=ASKED, adjust="age")
    subprocess.run([peer("Rscript"), "-"], input=LIMMA, text=True, cwd=tmp_path, check=True)
    for at, name in enumerate(ASKED):
        ours = found.comparisons.filter(comparison=name).sort("protein_group")
        theirs, columns = pl.read_csv(tmp_path / f"{at}.csv"), COLUMNS
        if name == "any":  # limma's F takes the correlations of a row without gaps
            ours, theirs, columns = ours[:200], theirs[:200], ["p_value"]
        assert_allclose(ours[columns], theirs[columns], rtol=1e-8, atol=1e-12, err_msg=name)
    ours = analysed(compare="B/A", adjust="age", min_fold_change=1.3).comparisons
    theirs = pl.read_csv(tmp_path / "treat.csv")
    assert_allclose(ours.sort("protein_group")[COLUMNS], theirs[COLUMNS], rtol=1e-8, atol=1e-12)
    assert ours["n_numerator"].value_counts().sort("n_numerator").rows() == [(3, 24), (4, 276)]
    assert "Up means more in B than in A. Adjusted for age (as a number), Batch" in found.summary[0]


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        ({"Batch": list("1111222233334444")}, {}, "confounded with the design's column 'Batch'"),
        ({"age": list("5555777788889999")}, {"adjust": "age"}, "confounded.*'age'"),
        ({"donor": list("xxxxyyyyzzzzwwww")}, {}, "confounded.*'donor'"),
        ({"Batch": ["", *DESIGN["Batch"][1:]]}, {}, "'Batch' has no value for 's00'"),
        ({"age": [">80", *DESIGN["age"][1:]]}, {"adjust": "age"}, "'>80' among its numbers"),
        ({}, {"adjust": "agee"}, "Did you mean 'age'"),
        ({}, {"compare": "slope(condition)"}, "two different numbers"),
        ({}, {"compare": "any", "min_fold_change": 2}, "no effect"),
        ({}, {"set": {"comparisons.test_one_sided": True}}, "no effect"),
    ],
)
def test_what_cannot_be_answered_is_refused_by_name(analysed, changed, options, message):
    with pytest.raises(SettingsError, match=message):
        analysed(changed, **options)


def test_patients_pair_within_and_are_replicates_between(analysed):
    patients = {"patient": list("1234123456785678"), "Batch": ["1"] * 16}
    found = analysed(patients, compare=["B/A", "C/A", "(B/A)/(D/C)"])
    assert ["Adjusted for patient" in text for text in found.summary] == [True, False, True]
    with pytest.raises(SettingsError, match="count some of them twice"):
        analysed(patients, compare="(A+B)/(C+D)")
    twice = analysed({"patient": list("1122334455667788")}, compare="B/A").comparisons
    assert twice["n_numerator"].max() == 2


def test_names_may_hold_the_signs_themselves():
    samples = sample_table(["+Dox", "-Dox", "a/b", "WT (old)", "a+b"])
    asked = ["+Dox/-Dox", "(+Dox/-Dox) / (a/b/WT (old))", "(+Dox + a+b)/WT (old)", "any(a/b, -Dox)"]
    assert [dict(one.sums[0]) for one in contrasts_of(samples, asked)] == [
        {"+Dox": 1, "-Dox": -1},
        {"+Dox": 1, "-Dox": -1, "a/b": -1, "WT (old)": 1},
        {"+Dox": 0.5, "a+b": 0.5, "WT (old)": -1},
        {"a/b": 1, "-Dox": -1},
    ]
