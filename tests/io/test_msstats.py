from pathlib import Path

import numpy as np
import polars as pl

from peptally.chem.kits import KITS
from peptally.chem.notation import to_proforma
from peptally.io.design import read_design
from peptally.io.exports import msstats
from peptally.io.exports.msstats import write_msstats_tmt
from peptally.io.files import run_name
from peptally.model.identifications import Score
from peptally.model.ions import Ions
from peptally.quantify.samples.runs import fit_channels


def written(tmp_path, psms, abundance, design, kit):
    schema = ["run", "peptide", "charge", "spectrum", "rt", "protein"]
    table = pl.DataFrame(psms, schema, orient="row")
    table = table.with_columns(to_proforma(table["peptide"])["peptide"])
    abundance = np.array(abundance, float)
    ions = Ions(table, kit.channels, abundance, np.zeros(abundance.shape), Score("s", True))
    path = tmp_path / "msstats.csv"
    write_msstats_tmt(path, ions, table["protein"], fit_channels(read_design(design), kit))
    return pl.read_csv(path, infer_schema=False)


def test_the_table_of_msstatsconverter(data, oms, tmp_path, monkeypatch):
    monkeypatch.setattr(msstats, "_PSMS_PER_SLICE", 7)
    case, kit = f"{data}/openms/inference/MSstatsConverter_2", KITS["tmt10plex"]
    features = oms.ConsensusMap()
    oms.ConsensusXMLFile().load(f"{case}_in.consensusXML", features)
    headers, psms, abundance = features.getColumnHeaders(), [], []
    for feature in features:
        if not (ids := feature.getPeptideIdentifications()).size() or not ids[0].getHits():
            continue
        hit = ids[0].getHits()[0]
        cells = sorted(feature.getFeatureList(), key=lambda cell: cell.getMapIndex())
        proteins = [accession.decode() for accession in hit.extractProteinAccessionsSet()]
        run = run_name(headers[cells[0].getMapIndex()].filename)
        ion = (hit.getSequence().toString(), hit.getCharge())
        protein = proteins[0] if len(proteins) == 1 else None
        spectrum = ids[0].getMetaValue("spectrum_reference")
        psms.append((run, *ion, spectrum, feature.getRT(), protein))
        abundance.append([cell.getIntensity() for cell in cells])
    ours = written(tmp_path, psms, abundance, Path(f"{case}_design.tsv"), kit)

    theirs = pl.read_csv(f"{case}_out.csv", infer_schema=False)
    theirs = theirs.with_columns(
        pl.col("Reference").str.replace(".mzML", "", literal=True),
        pl.col("Channel").replace({str(n): name for n, name in enumerate(kit.channels, 1)}),
        pl.col("TechRepMixture").str.strip_prefix("1_"),
        pl.col("Run").replace({"1_1_1": "QExactiveHF02_03904", "1_1_2": "QExactiveHF02_03905"}),
        PeptideSequence=to_proforma(theirs["PeptideSequence"])["peptide"],
    )
    ours, theirs = (table.sort("Reference", "Channel") for table in (ours, theirs))
    numbers = ["Intensity", "RetentionTime"]
    assert ours.select(theirs.columns).drop(numbers).rows() == theirs.drop(numbers).rows()
    np.testing.assert_allclose(*(t[numbers].cast(pl.Float64) for t in (ours, theirs)), rtol=1e-6)


def test_bridges_repeats_and_text(tmp_path):
    design = tmp_path / "design.csv"
    lines = [
        f"{run},{plex},{cells}"
        for run, plex, first, second in ("a1st", "b2st", "c3uv")
        for cells in (
            "114,Pool,,,bridge",
            f'115,{first},"=1,2",{1 + (run == "c")},',
            f"116,{second},y,{1 + (run == 'c')},",
        )
    ]
    design.write_text("\n".join(["file,plex,channel,sample,condition,replicate,role", *lines]))
    psms = [(run, "PEPK", 2, "scan=1", 1.0, "@P") for run in "aabcc"]
    psms += [("c", "AAK", 2, "scan=2", 1.0, None), ("c", "CCK", 2, "scan=3", 1.0, "Q")]
    abundance = [[n, n, n, np.nan] for n in (1, 2, 3, 5, 4, 6, np.nan)]
    table = written(tmp_path, psms, abundance, design, KITS["itraq4plex"])
    assert table.select("Mixture", "TechRepMixture", "Run", "Intensity")[::4].rows() == [
        ("1", "1", "a", "2.0"),
        ("1", "2", "b", "3.0"),
        ("3", "1", "c", "5.0"),
    ]
    assert table.select("ProteinName", "PSM").unique().rows() == [("'@P", "PEPK_2")]
    assert table.select("Channel", "Condition", "BioReplicate", "Intensity")[:4].rows() == [
        ("114", "Norm", "Norm", "2.0"),
        ("115", "'=1,2", "'=1,2_1", "2.0"),
        ("116", "y", "y_1", "2.0"),
        ("117", "Empty", "Empty", "NA"),
    ]
