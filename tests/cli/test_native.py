import re
import subprocess
import sys
import tomllib

from peptally.jobs.settings import IsobaricSettings


def peptally(*arguments, python=()):
    command = [sys.executable, *python, "-m", "peptally", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_demo_measures_its_true_ratios(demo, tmp_path):
    folder, said = demo("isobaric")
    rows = re.findall(r"^ +\d+ +([\d.]+) +([\d.]+)$", said, re.MULTILINE)
    assert len(rows) == 5
    assert all(abs(float(measured) / float(true) - 1) < 0.1 for true, measured in rows)

    given = folder / "input/plex1_fraction1"
    done = peptally("isobaric", f"{given}.mzML", "--ids", f"{given}.idXML", "--out", tmp_path / "o")
    assert done.returncode == 0
    assert "kit tmt10plex, reporters in MS2" in done.stdout


def test_a_mistake_gives_one_message_and_status_2(tmp_path):
    done = peptally("isobaric", tmp_path / "[none].mzML", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "[none].mzML" in done.stderr
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    done = peptally("--help", python=["-X", "importtime"])
    assert "IsobaricAnalyzer" in done.stdout
    assert not re.search(r"\| +(numpy|polars|pydantic|scipy)$", done.stderr, re.MULTILINE)


def test_the_listed_settings_are_the_defaults():
    assert IsobaricSettings(**tomllib.loads(peptally("settings").stdout)) == IsobaricSettings()
