"""The manual: its commands run, its links lead somewhere, its reference is current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl

from peptally.cli.reference import pages

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text()


def test_the_commands_of_the_readme_work(tmp_path):
    section = README.split("\n## Run\n")[1].split("\n## ")[0]
    blocks = re.findall(r"```(sh|python)\n(.*?)```", section, re.DOTALL)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks:
        program = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*program, code], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, ""), code
    for demo in ("tmt", "dia", "silac"):
        by_hand = tmp_path / f"{demo}-results/comparisons.tsv"
        assert by_hand.read_bytes() == (tmp_path / demo / by_hand.name).read_bytes()
    native, from_table = (
        pl.read_csv(tmp_path / f"{name}-results/comparisons.tsv", separator="\t")
        for name in ("dia", "table")
    )
    both = native.join(from_table, on="protein_group")
    assert both.height > 100
    assert (both["log2_ratio"] - both["log2_ratio_right"]).abs().median() < 0.05


def test_the_reference_is_current():
    stale = [name for name, text in pages().items() if (ROOT / "docs" / name).read_text() != text]
    assert stale == [], "Run `make docs`."


def test_the_readme_lists_every_page_and_its_links_lead_somewhere():
    """The links between the pages are checked by `make site`."""
    links = re.findall(r"\]\((?!https?:)([\w./-]+)(?:#([\w-]+))?\)", README)
    for file, anchor in links:
        assert (ROOT / file).exists()
        if anchor:
            assert anchor in anchors(ROOT / file)
    assert set(ROOT.glob("docs/*.md")) <= {ROOT / file for file, _ in links}


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
