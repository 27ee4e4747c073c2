"""A small assay library, and ways to write it."""

import sqlite3
from contextlib import closing

from peptally.io.libraries.formats import read_library
from peptally.openms.formats.pqp_writer import write_pqp_tables

HEADER = (
    "TransitionGroupId|TransitionId|PrecursorMz|ProductMz|LibraryIntensity|NormalizedRetentionTime"
    "|PeptideSequence|ModifiedPeptideSequence|PrecursorCharge|ProductCharge|ProteinId|Decoy"
)
ROWS = (
    "a|a1|500.25|300.5|10|12.5|AMCK|.(UniMod:1)AM(UniMod:35)C(UniMod:4)K|2|1|P2;P1|0",
    "a|a2|500.25|400.5|20|12.5|AMCK|.(UniMod:1)AM(UniMod:35)C(UniMod:4)K|2|2|P2;P1|0",
    "b|b1|600.75|350.5|30|-3|PEPTIDER|PEPTIDER|3|1|DECOY_P1|1",
    "b|b2|600.75|450.5|40|-3|PEPTIDER|PEPTIDER|3|1|DECOY_P1|1",
)


def write_tsv(folder, rows=ROWS, header=HEADER):
    path = folder / "library.tsv"
    path.write_text("\n".join([header, *rows, ""]).replace("|", "\t"))
    return path


def write_pqp(folder, changes=""):
    path = folder / "library.pqp"
    with closing(sqlite3.connect(path)) as database:
        write_pqp_tables(database, read_library(write_tsv(folder)))
        database.executescript(changes)
        database.commit()
    return path
