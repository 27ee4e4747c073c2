"""OpenSwathWorkflow takes every parameter of the OpenMS manual."""

import re
import subprocess

import pytest

from peptally.errors import SettingsError
from peptally.io.parameters.ini import read_ini
from peptally.openms import run_tool
from peptally.openms.swath.parameters import EXTRACTION, PICKER, SCORING, TOOL
from peptally.openms.swath.settings import OPENMS_EXTRACTION, OPENMS_SCORING


@pytest.fixture(scope="module")
def manual(shared):
    """Defaults by name. The manual joins the two, and leaves out the deeper sections' headings."""
    text = (shared / "manuals/OpenSwathWorkflow.txt").read_text()
    defaults, section = {}, ""
    for line in text[text.index("++1Instance") :].strip().split("\n")[1:]:
        if heading := re.match(r"\+\+\+(Calibration|Library|RTNormalization|Scoring)", line):
            section = heading[1]
        elif not line.startswith("This number has to be"):
            fitting = [
                (len(leaf), name)
                for name in TOOL.parameters
                for top, leaf in [(re.match(r"(\w+(?=:))?", name)[0], name.rpartition(":")[2])]
                if line.startswith(leaf) and top.replace("Debugging", "") == section
            ]
            assert fitting, f"nothing takes the manual's line: {line[:60]}"
            length, name = max(fitting)
            defaults[name] = line[length:].split(" ")[0]
    assert defaults.pop("in") == "[]"
    assert defaults.pop("tr") == ""
    assert len(defaults) > 130
    return defaults


def plain(text):
    try:
        return float(text)
    except (ValueError, TypeError):
        return text


def values_in(path):
    return {name.split(":", 2)[-1]: plain(item.text) for name, item in read_ini(path).items()}


def in_force(tmp_path, *arguments):
    run_tool("OpenSwathWorkflow", [*map(str, arguments), "-write_ini", str(tmp_path / "out.ini")])
    return values_in(tmp_path / "out.ini")


def another(name):
    parameter = TOOL.parameters[name]
    default = parameter.spell(parameter.default)
    if parameter.shape.scalar is bool:
        return "true" if default == "false" else "false"
    if parameter.shape.choices:
        return next(choice for choice in parameter.shape.choices if choice != default)
    return {int: "7", float: "0.25"}.get(parameter.shape.scalar, "text")


def test_the_defaults_are_the_manuals(manual, tmp_path):
    found = in_force(tmp_path)
    assert {name: found[name] for name in manual} == {n: plain(v) for n, v in manual.items()}
    assert (EXTRACTION.build({}), SCORING.build({})) == (OPENMS_EXTRACTION, OPENMS_SCORING)


def test_every_parameter_is_taken_as_a_flag_and_from_an_ini_file(manual, tmp_path):
    expected = {name: plain(another(name)) for name in manual}
    found = in_force(tmp_path, *(word for name in manual for word in (f"-{name}", another(name))))
    assert {name: found[name] for name in manual} == expected
    assert in_force(tmp_path, "-ini", (tmp_path / "out.ini").rename(tmp_path / "in.ini")) == found


def test_the_ini_file_of_openms_2_6(peer, tmp_path):
    path = tmp_path / "theirs.ini"
    call = [peer("OpenSwathWorkflow"), "-write_ini", path]
    subprocess.run(call, check=True, capture_output=True, timeout=60)
    assert in_force(tmp_path, "-ini", path) == in_force(tmp_path)


def test_the_scoring_parameters_of_openms_3(oms):
    keys = oms.MRMFeatureFinderScoring().getDefaults().keys()
    theirs = {f"Scoring:{key.decode()}" for key in keys}
    # The tool fills these in from its own flags, and leaves them out of its INI file.
    hidden = {"rt_extraction_window", "stop_after_intensity_ratio", "use_elution_model_score"}
    hidden |= {"sn_win_len", "sn_bin_count", "interpolation_step", "mean", "variance"}
    hidden |= {"tolerance_stdev_bounding_box"}
    unknown = {name for name in theirs if TOOL.own_name(name) not in TOOL.parameters}
    assert {name.rpartition(":")[2] for name in unknown} == hidden


def test_names_of_other_releases(tmp_path):
    flags = ["-use_ms1_traces", "false", f"-{PICKER}:PeakPickerChromatogram:gauss_width", "12"]
    found = in_force(tmp_path, *flags)
    assert (found["enable_ms1"], found[f"{PICKER}:PeakPickerMRM:gauss_width"]) == ("false", 12)
    text = (tmp_path / "out.ini").read_text().replace('"enable_ms1"', '"use_ms1_traces"')
    (tmp_path / "in.ini").write_text(text.replace("PeakPickerMRM", "PeakPickerChromatogram"))
    assert in_force(tmp_path, "-ini", tmp_path / "in.ini") == found


def test_only_three_parameters_and_two_switches_have_no_meaning():
    helps = {name.rpartition(":")[2]: each.help for name, each in TOOL.parameters.items()}
    assert not [name for name, text in helps.items() if "supported" in text]
    assert {name for name, text in helps.items() if "no meaning" in text} == {
        *("outer_loop_threads", "strict", "write_sn_log_messages"),
        *("use_ms1_correlation", "use_ms1_fullscan"),
    }


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("-pasef -matching_window_only", "-pasef and -matching_window_only each choose"),
        ("-pasef -sonar", "-pasef and -sonar each choose"),
        ("-Scoring:Scores:use_sonar_scores", "needs -sonar"),
        ("-Calibration:debug_im_file im.tsv", "needs an -irt_im_extraction_window"),
        ("-readOptions cache -tempDirectory nowhere", "-tempDirectory nowhere: this is no folder"),
    ],
)
def test_flags_that_do_not_go_together(flags, complaint):
    with pytest.raises(SettingsError, match=complaint):
        run_tool("OpenSwathWorkflow", [*flags.split(), "-in", "run.mzML", "-tr", "l.tsv"])


def test_a_call_needs_a_result_and_a_correction_needs_anchors():
    flags = ["-in", "run.mzML", "-tr", "l.tsv", "-mz_correction_function", "weighted_regression"]
    with pytest.raises(SettingsError, match=r"(?s)-out_osw is required.*needs anchors"):
        run_tool("OpenSwathWorkflow", flags)
