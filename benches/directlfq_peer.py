"""Running directlfq, which lives in an environment of its own."""

from pathlib import Path

from harness import Command

PYTHON = Path(__file__).resolve().parents[1] / ".venv/directlfq/bin/python"
# By this ending, directlfq takes a table of `protein`, `ion` and samples as it is.
SUFFIX = ".aq_reformat.tsv"

_SCRIPT = """
import sys
from directlfq.lfq_manager import run_lfq
run_lfq(sys.argv[1], num_cores=2)
"""


def command(table: Path) -> Command:
    return [PYTHON, "-c", _SCRIPT, table]


def proteins_file(table: Path) -> Path:
    return table.with_name(f"{table.name}.protein_intensities.tsv")
