import gzip

import pytest
from pyteomics import fasta

from peptally import journal
from peptally.errors import InputError
from peptally.io.fasta import read_fasta
from peptally.model.identifications import PROTEIN_SCHEMA


def test_equals_pyteomics(data):
    path = data / "pxd000001-tmt6/erwinia_carotovora_decoy.fasta.gz"
    with gzip.open(path, "rt") as stream:
        expected = [(header.split()[0], sequence) for header, sequence in fasta.read(stream)]
    proteins = read_fasta(path)
    assert proteins.schema == PROTEIN_SCHEMA
    assert proteins.select("accession", "sequence").rows() == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    path = tmp_path / "proteins.fasta"
    text = "; by hand\n\n>A\tµ chain \nmk lv\nAR*\n\n> B\nGG\n>B again\nGG"
    path.write_text(text, encoding=encoding, newline=newline)
    assert read_fasta(path).rows() == [("A", None, "µ chain", "MKLVAR"), ("B", None, None, "GG")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("MKLV\n>A\nMK", "line 1 is 'MKLV'"),
        (">A\nMK>B\nGG", "line 2: '>' is not a residue"),
        (">A\nMK\n>A\nGG", "line 3: 'A' was already used"),
        (">\nMK", "line 1: the header is empty"),
    ],
)
def test_faulty_files(tmp_path, text, message):
    path = tmp_path / "proteins.fasta"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_fasta(path)


def test_a_protein_without_sequence_is_a_warning(tmp_path):
    path = tmp_path / "proteins.fasta"
    path.write_text(">A\nMK\n>B\n")
    with journal.recording() as said:
        assert read_fasta(path)["sequence"].to_list() == ["MK", None]
    assert "line 3" in said.warnings[0]
