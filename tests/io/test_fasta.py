import gzip
import subprocess
import sys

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


def test_pieces_leave_no_seams(tmp_path, monkeypatch):
    path = tmp_path / "proteins.fasta"
    text = "; one\n; two\n>A a\nMK\nLV\n\nAR\n>B\n>C\nGG\nG\n"
    for size in (1, 4, 9, 20):
        monkeypatch.setattr("peptally.io.fasta._PIECE_BYTES", size)
        path.write_text(text)
        assert read_fasta(path)["sequence"].to_list() == ["MKLVAR", None, "GGG"]
        path.write_text(text + ">A\nM\n1\n")
        with pytest.raises(InputError, match=r"(?s)line 14: '1'.*line 12: 'A' was already used"):
            read_fasta(path)


def test_memory_stays_near_the_size_of_the_file(tmp_path):
    path, small = tmp_path / "proteins.fasta", tmp_path / "small.fasta"
    small.write_text(">A\nMK\n")
    body = ("ACDEFGHIKLMNPQRSTVWY" * 3 + "\n") * 8
    path.write_text("".join(f">P{number} a protein\n{body}" for number in range(100_000)))
    script = (
        "import re, sys; from pathlib import Path; from peptally.io.fasta import read_fasta\n"
        "for name in sys.argv[1:]:\n"
        "    read_fasta(Path(name))\n"
        "    print(re.search(r'VmHWM:\\s*(\\d+)', Path('/proc/self/status').read_text())[1])"
    )
    before, after = map(
        int, subprocess.check_output([sys.executable, "-c", script, small, path]).split()
    )
    assert 1024 * (after - before) < 2.5 * path.stat().st_size
