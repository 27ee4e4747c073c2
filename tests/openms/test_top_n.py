import subprocess
from collections import defaultdict
from statistics import mean, median

import numpy as np
import polars as pl
import pytest

from peptally import journal
from peptally.errors import EmptyResultError, SettingsError
from peptally.model.design import Design
from peptally.model.identifications import Score
from peptally.model.ions import Ions
from peptally.openms.command.parameters import Mount
from peptally.openms.isobaric.digestion import count_pieces
from peptally.openms.isobaric.top_n import protein_quantities
from peptally.openms.isobaric.top_n_settings import OPENMS_DEFAULTS, IbaqSettings, TopNSettings
from peptally.quantify.samples.runs import default_design

CHANNELS = ("114", "115", "116")
SEQUENCES = pl.Series(["AAAKCCCKDDDKPEEEKFFFRG", None])
# run, peptidoform, charge, group, abundances
EXAMPLE = [
    ("a", "AAAK", 2, 0, (10, 20, 0)),
    ("a", "AAAK", 3, 0, (5, 1, 2)),
    ("a", "CCCK", 2, 0, (100, 50, 9)),
    ("a", "DDDK", 2, 0, (30, 0, 8)),
    ("a", "EEEK", 2, 0, (1, 60, 4)),
    ("a", "FFFK", 2, -1, (999, 999, 999)),
    ("a", "GGGK", 2, 1, (7, 7, 7)),
]


def openms(given):
    return Mount(TopNSettings, defaults=OPENMS_DEFAULTS).build(given)


def native(given):
    return Mount(TopNSettings).build(given)


def quantities(psms, settings, design=None, sequences=SEQUENCES):
    runs, peptides, charges, groups, values = zip(*psms, strict=True)
    abundance = np.where(np.array(values) > 0, values, np.nan)
    table = pl.DataFrame({"run": runs, "peptide": peptides, "charge": charges})
    table = table.with_columns(sequence=pl.col("peptide").str.replace_all(r"\[.*?\]", ""))
    ions = Ions(table, CHANNELS, abundance, np.zeros(abundance.shape, np.uint8), Score("s", True))
    design = design or default_design(sorted(set(runs)), CHANNELS)
    return protein_quantities(ions, np.array(groups), sequences, design, settings)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (30, 50, 8)),
        ({"top:aggregate": "mean"}, (48.3333, 43.6667, 7)),
        ({"top:aggregate": "weighted_mean"}, (76.7241, 49.9313, 7.6667)),
        ({"top:N": 0, "top:aggregate": "sum"}, (146, 131, 23)),
        ({"consensus:fix_peptides": True}, (15, 50, 4)),
        ({"consensus:normalize": True}, (30, 31.6901, 24)),
        ({"method": "iBAQ"}, (29.2, 26.2, 4.6)),
    ],
)
def test_the_numbers_of_openms(given, expected):
    assert quantities(EXAMPLE, openms(given))[0] == pytest.approx(expected, abs=1e-4)


def test_the_best_charge_keeps_all_its_channels():
    given = {"best_charge_and_fraction": True, "top:N": 0, "top:aggregate": "sum"}
    assert quantities(EXAMPLE, openms(given))[0].tolist() == [141, 130, 21]
    assert quantities(EXAMPLE, native(given))[0].tolist() == [136, 111, 23]


def test_one_peptide_set_serves_a_plex_and_prefers_complete_peptides():
    assert quantities(EXAMPLE, native({"top:aggregate": "sum"}))[0].tolist() == [116, 131, 15]


def test_a_zero_median_does_not_break_normalisation():
    psms = [("a", p, 2, 0, (4, 8, 2 * (p == "AK"))) for p in ("AK", "CK", "DK")]
    with journal.recording() as said:
        found = quantities(psms, openms({"consensus:normalize": True, "top:N": 1}))
    assert found[0].tolist() == [4, 4, 4]
    assert "a_116" in said.warnings[0]


def test_psms_without_signal_are_no_zeros():
    psms = [*EXAMPLE, ("a", "HHHK", 2, 1, (0, 0, 0))]
    assert quantities(psms, openms({}))[1].tolist() == [7, 7, 7]
    everything = {"consensus:normalize": True, "best_charge_and_fraction": True}
    assert np.isnan(quantities(psms[-1:], openms(everything))).all()


def test_ibaq_without_sequences_is_an_error():
    with pytest.raises(EmptyResultError, match="sequence is unknown"):
        quantities(EXAMPLE, openms({"method": "iBAQ"}), sequences=pl.Series([None, None]))


def test_ibaq_counts_observable_pieces_of_the_enzyme_used():
    proteins = pl.Series([None, "AAAAAKCCCCCRDDDDDKPEEEEK" + "G" * 31, "AK", "ggggggk*", ""])

    def pieces(*peptides):
        return count_pieces(proteins, pl.Series(peptides), IbaqSettings()).tolist()

    assert pieces("AAK", "CCR") == [0, 3, 0, 1, 0]
    assert pieces("KAA", "KCC") == [0, 2, 0, 1, 0]
    with pytest.raises(SettingsError, match="enzyme"):
        pieces("AAA", "GGG")


def by_hand(psms, design, settings, groups):
    """OpenMS's procedure, one value at a time."""
    sample_of = {(r, c): s for r, c, s in design.used.select("run", "channel", "sample").rows()}
    forms = defaultdict(lambda: defaultdict(float))
    for run, peptide, _, group, values in psms:
        for channel, value in zip(CHANNELS, values, strict=True):
            if (run, channel) in sample_of and any(values) and (value or settings.missing_as_zero):
                forms[group, peptide][sample_of[run, channel]] += value
    medians = {s: median(f[s] for f in forms.values() if s in f) for s in design.samples}
    proteins = defaultdict(lambda: defaultdict(lambda: defaultdict(float)))
    for (group, peptide), form in forms.items():
        for sample, value in form.items():
            factor = median(medians.values()) / medians[sample]
            scaled = value * factor if settings.consensus.normalize else value
            proteins[group][peptide.replace("[+1]", "")][sample] += scaled
    combine = {
        "median": median,
        "mean": mean,
        "sum": sum,
        "weighted_mean": lambda xs: sum(x * x for x in xs) / (sum(xs) or 1),
    }[settings.top.aggregate]
    n, result = settings.top.N, np.full((groups, len(design.samples)), np.nan)
    for group in range(groups):
        peptides = [values for _, values in sorted(proteins[group].items())]
        if settings.consensus.fix_peptides:
            ranked = sorted(peptides, key=lambda p: (-len(p), -sum(p.values())))
            peptides = ranked[:n] if n else [p for p in ranked if len(p) == len(design.samples)]
        for column, sample in enumerate(design.samples):
            values = sorted((p[sample] for p in peptides if sample in p), reverse=True)[: n or None]
            if values and (settings.top.include_all or len(values) >= n):
                result[group, column] = combine(values) or np.nan
    return result


@pytest.mark.parametrize("seed", range(40))
def test_random_studies_equal_the_procedure_by_hand(seed):
    rng = np.random.default_rng(seed)
    psms = [
        (
            str(rng.choice(list("abcd"))),
            f"{'A' * peptide}K{rng.choice(['', '[+1]'])}",
            int(rng.integers(2, 4)),
            int(peptide**0.6) - 1,
            tuple(rng.lognormal(5, 1, 3) * (rng.random(3) > 0.2)),
        )
        for peptide in rng.integers(0, 40, 200)
    ]
    # Two fractions; a plex that shares a sample with them; a plex apart, with an empty channel.
    samples = [*"123", *"123", *"145", "6", "7", None]
    rows = default_design(list("abcd"), CHANNELS).rows.with_columns(sample=pl.Series(samples))
    design = Design(rows.with_columns(role=pl.Series(["sample"] * 11 + ["empty"])))
    switches = ("missing_as_zero", "top:include_all", "consensus:normalize")
    settings = openms(
        {name: bool(rng.integers(2)) for name in (*switches, "consensus:fix_peptides")}
        | {"top:N": int(rng.integers(4))}
        | {"top:aggregate": ("median", "mean", "sum", "weighted_mean")[seed % 4]}
    )
    found = quantities(psms, settings, design, pl.Series([None] * 10))
    np.testing.assert_allclose(found, by_hand(psms, design, settings, 10))


def write_consensus_map(oms, path, psms):
    features, run = oms.ConsensusMap(), oms.ProteinIdentification()
    features.setExperimentType("labeled_MS2")
    headers = {index: oms.ColumnHeader() for index in range(len(CHANNELS))}
    for index, header in headers.items():
        header.filename, header.label = "a.mzML", f"itraq4plex_{CHANNELS[index]}"
        header.setMetaValue("channel_id", index)
    features.setColumnHeaders(headers)
    groups = sorted({psm[3] for psm in psms} - {-1})
    run.setIdentifier("search")
    run.setHits([oms.ProteinHit(1.0, 1, f"P{group}", "") for group in groups])
    features.setProteinIdentifications([run])
    for number, (_, peptide, charge, group, values) in enumerate(psms, 1):
        feature, found = oms.ConsensusFeature(), oms.PeptideIdentification()
        hit = oms.PeptideHit(1.0, 1, charge, oms.AASequence.fromString(peptide))
        owners = [group] if group >= 0 else groups[:2]
        evidence = [oms.PeptideEvidence() for _ in owners]
        for each, owner in zip(evidence, owners, strict=True):
            each.setProteinAccession(f"P{owner}")
        hit.setPeptideEvidences(evidence)
        found.setIdentifier("search")
        found.setHits([hit])
        identifications = oms.PeptideIdentificationList()
        identifications.push_back(found)
        for index, value in enumerate(values):
            peak = oms.Peak2D()
            peak.setIntensity(value)
            feature.insert(index, peak, number)
        feature.setUniqueId(number)
        feature.setPeptideIdentifications(identifications)
        features.push_back(feature)
    oms.ConsensusXMLFile().store(str(path), features)


@pytest.mark.parametrize(
    ("n", "aggregate", "switches"),
    [
        (3, "median", ["top:include_all"]),
        (2, "weighted_mean", ["consensus:normalize"]),
        (3, "mean", ["top:include_all", "consensus:fix_peptides"]),
        (0, "sum", ["top:include_all", "consensus:normalize"]),
    ],
)
def test_random_psms_equal_proteinquantifier(oms, peer, tmp_path, n, aggregate, switches):
    rng = np.random.default_rng(n)
    psms = [
        ("a", "A" * p + "K", int(rng.integers(2, 4)), int(p**0.6) - 1, rng.lognormal(5, 1, 3))
        for p in rng.integers(0, 40, 150).tolist()
    ]
    source, out = tmp_path / "in.consensusXML", tmp_path / "out.csv"
    write_consensus_map(oms, source, psms)
    flags = [f"-{switch.removeprefix('top:')}" for switch in switches]
    command = [peer("ProteinQuantifier"), "-in", source, "-out", out, "-top", str(n), *flags]
    subprocess.run([*command, "-average", aggregate], check=True, timeout=60)
    table = pl.read_csv(out, separator="\t", comment_prefix="#")
    expected = np.full((10, 3), np.nan)
    expected[table["protein"].str.slice(1).cast(int)] = table.select("^abundance_.*$").to_numpy()

    given = {"top:N": n, "top:aggregate": aggregate, "top:include_all": False}
    settings = openms(given | dict.fromkeys(switches, True))
    found = quantities(psms, settings, sequences=pl.Series([None] * 10))
    assert table.height >= 7
    np.testing.assert_allclose(found, expected, rtol=1e-5)
