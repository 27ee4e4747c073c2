import shutil
from pathlib import Path

import peptally


def test_a_finding_of_format_1_stays_in_the_methods_through_two_redos(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/swath", tmp_path / "stored")
    pages = [peptally.run_report(folder)]
    for name in ("once", "twice"):
        folder = peptally.run_quantify(folder, out=tmp_path / name).folder
        pages.append(folder / "report.html")
    for page in pages:
        assert "ranked by a score with fixed weights" in page.read_text("utf-8")
