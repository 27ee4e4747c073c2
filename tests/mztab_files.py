"""Reading mzTab through outside programs."""

from pathlib import Path

import numpy as np
from pyteomics import mztab


def read_mztab(path):
    """The file as pyteomics reads it, after a check that each row is whole."""
    widths = {"MTD": 3}
    for line in filter(None, Path(path).read_text().split("\n")):
        cells = line.split("\t")
        if section := {"PRH": "PRT", "PEH": "PEP", "PSH": "PSM"}.get(cells[0]):
            widths[section] = len(set(cells))
        assert len(cells) == widths[section or cells[0]], line
        assert all(cells), line
    with Path(path).open(encoding="utf-8") as text:
        return mztab.MzTab(text, table_format="dict")


def read_standard_mztab(path):
    """As `read_mztab`, after checks of what the specification demands of a quantification."""
    found = read_mztab(path)
    keys = found.metadata.keys()
    for key in ("description", "fixed_mod[1]", "variable_mod[1]", "ms_run[1]-location"):
        assert key in keys
    for key, value in found.metadata.items():
        if key.endswith("-ms_run_ref"):
            assert f"{value}-location" in keys
        if key.endswith("-assay_refs"):
            assert all(f"{assay}-ms_run_ref" in keys for assay in value.split(","))
    proteins = [row["accession"] for row in rows_of(found.protein_table)]
    assert len(proteins) == len(set(proteins))
    for row in rows_of(found.spectrum_match_table):
        assert "," not in row["accession"]
    return found


def rows_of(table):
    return table["rows"]


def abundances(row, level="protein"):
    prefix = f"{level}_abundance_study_variable["
    return np.array([value for key, value in row.items() if key.startswith(prefix)], dtype=float)


def groups_of(content):
    """The abundances of the quantified protein groups, by their members, in OpenMS's layout."""
    return {
        row["ambiguity_members"]: abundances(row)
        for row in rows_of(content.protein_table)
        if row["opt_global_result_type"] != "protein_details"
    }


def load_mztab_in_openms(oms, path):
    """The file as pyopenms writes it again after loading it."""
    loaded, copy = oms.MzTab(), Path(path).with_suffix(".again.mzTab")
    oms.MzTabFile().load(str(path), loaded)
    oms.MzTabFile().store(str(copy), loaded)
    return copy.read_text().splitlines()
