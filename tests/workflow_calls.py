"""Calling IsobaricWorkflow, and reading what it wrote."""

import shlex
from functools import cached_property

from consensus_files import intensities, read_consensus
from mztab_files import groups_of, read_mztab, rows_of
from peptally.openms import run_tool


class Outcome:
    def __init__(self, folder, runs, ids, line):
        self.consensus_path, self.mztab_path = folder / "o.consensusXML", folder / "o.mzTab"
        files = ["-in", *runs, "-in_id", *ids, "-out", self.consensus_path]
        files += ["-out_mzTab", self.mztab_path]
        run_tool("IsobaricWorkflow", [*shlex.split(line), *map(str, files), "-no_progress"])

    @cached_property
    def consensus(self):
        return read_consensus(self.consensus_path)

    @cached_property
    def intensities(self):
        return intensities(self.consensus)

    @cached_property
    def mztab(self):
        return read_mztab(self.mztab_path)

    @property
    def psms(self):
        return rows_of(self.mztab.spectrum_match_table)

    @property
    def peptides(self):
        return rows_of(self.mztab.peptide_table)

    @property
    def proteins(self):
        rows = rows_of(self.mztab.protein_table)
        return {r["accession"]: r for r in rows if r["opt_global_result_type"] == "protein_details"}

    @property
    def groups(self):
        return groups_of(self.mztab)
