"""The shared machinery, on a made-up tool that has every kind of parameter."""

import math
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

from peptally import journal
from peptally.errors import EmptyResultError, SettingsError
from peptally.model.settings import Settings
from peptally.openms.command.parameters import File, Mount
from peptally.openms.command.runner import run
from peptally.openms.command.tool import Tool


class Files(Settings):
    runs: list[Annotated[Path, File("input", ("mzML",))]]
    """The runs."""
    out: Annotated[Path, File("output", ("consensusXML",))] | None = None


class Top(Settings):
    n: int = Field(3, ge=0)
    """How many to take."""
    how: Literal["sum", "median"] = "sum"


class Step(Settings):
    window: float = 600.0
    score: float | None = None
    cutoff: float = Field(math.nan, allow_inf_nan=True)
    level: Annotated[int, Field(ge=2, le=3)] | None = None
    shifts: list[float] = Field(default_factory=lambda: [1.0])
    name: str = ""
    on: bool = True
    off: bool = False
    hidden: int = 1
    top: Top = Top(n=5)
    """The best few."""


FILES = Mount(Files, renamed={"runs": "in"})
STEP = Mount(
    Step,
    "a",
    "A step.",
    defaults={"top:how": "median", "hidden": 2},
    renamed={"top:n": "top:N"},
    omitted=("hidden",),
    advanced=("top",),
)


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Runs the tool on a command line, and returns the values that it was handed."""
    monkeypatch.chdir(tmp_path)
    Path("x.mzML").touch()

    def call(line, work=lambda: None):
        seen = []
        tool = Tool("Toy", [FILES, STEP], lambda values: (seen.append(values), work()))
        run(tool, line.split())
        return seen[0] if seen else None

    return call


def ini(content):
    Path("t.ini").write_text(f"<PARAMETERS>{content}</PARAMETERS>")


def node(name, *children):
    for each in reversed(name.split(":")):
        children = [f'<NODE name="{each}">{"".join(children)}</NODE>']
    return children[0]


def item(name, value):
    return f'\n<ITEM name="{name}" value="{value}" type="string"/>'


def test_defaults_come_from_mount_then_parent_then_field(call):
    step = call("-in x.mzML")[STEP]
    assert (step.top.how, step.hidden, step.top.n, step.window) == ("median", 2, 5, 600)


def test_flags_take_lists_negative_numbers_and_nan(call):
    values = call(
        "-in x.mzML x.mzML -a:window -1e3 -a:shifts -1 -.5 2 -a:score NAN -a:cutoff -inf "
        "-a:top:N 0 -a:level 3 -a:name -1/0"
    )
    step = values[STEP]
    assert values[FILES].runs == [Path("x.mzML")] * 2
    assert (step.window, step.shifts, step.score) == (-1000, [-1, -0.5, 2], None)
    assert (step.cutoff, step.top.n, step.level, step.name) == (-math.inf, 0, 3, "-1/0")


@pytest.mark.parametrize(("text", "expected"), [("", True), ("true", True), ("false", False)])
def test_booleans_work_bare_or_with_a_value(call, text, expected):
    step = call(f"-a:on {text} -in x.mzML -a:off {text}")[STEP]
    assert (step.on, step.off) == (expected, expected)


def test_the_first_of_repeated_flags_wins(call, caplog):
    assert call("-in x.mzML -a:window 1 -a:window 2")[STEP].window == 1
    assert "-a:window is given more than once" in caplog.text


def test_flags_outrank_the_instance_which_outranks_common_nodes(call):
    ini(
        node("Toy", item("version", "2.6.0"), node("1:a", item("window", 1), item("name", "one")))
        + node("Toy:2:a", item("window", 2))
        + node("common", item("threads", 2), item("other", 1), node("Toy:a", item("name", "all")))
    )
    first = call("-in x.mzML -a:window 9 -ini t.ini")
    second = call("-in x.mzML -ini t.ini -instance 2")
    assert (first[STEP].window, first[STEP].name, first.common.threads) == (9, "one", 2)
    assert (second[STEP].window, second[STEP].name) == (2, "all")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (node("Toy:1:a", item("windw", 1)), r"-a:windw \(t.ini, line 2\).*mean '-a:window'"),
        (node("Toy:1:a", item("window", "1,5")), r"-a:window \(t.ini, line 2\) is '1,5'"),
        (node("Other:1", item("in", "")), "no section Toy:1; it has Other:1"),
        (node("Toy", node("1", item("in", "")), item("threads", 2)), "outside the numbered"),
    ],
)
def test_faults_of_an_ini_are_placed(call, content, message):
    ini(content)
    with pytest.raises(SettingsError, match=message):
        call("-in x.mzML -ini t.ini")


def test_all_problems_come_at_once_by_flag(call):
    with pytest.raises(SettingsError) as caught:
        call(
            "stray -in y.mzML -out no/o -a:top:N -1 -a:top:how medain -a:on maybe -window 1 "
            "-a:name two words -a:window -a:hidden 1 --threads 2 -ini no.ini -a:shifts 1 x"
        )
    for part in (
        "13 problems",
        "'stray' follows no flag",
        "-in y.mzML: there is no such file",
        "-out no/o: there is no folder no",
        "-a:top:N is '-1'",
        "Did you mean 'median'",
        "-a:on takes true or false",
        "Did you mean '-a:window'",
        "-a:name takes one value",
        "-a:window needs a value",
        "-a:hidden is unknown",
        "Did you mean '-threads'",
        "-ini no.ini: there is no such file",
        "-a:shifts is 'x'",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "-in is required"),
        ("-in", "-in is required"),
        ("-in .", "folder"),
        ("-in x.mzML -out .", "folder"),
        ("-in x.mzML -out o.idXML", "consensusXML, not .idXML"),
        ("-in x.mzML -log ./x.mzML", "also the file of -in"),
        ("-in x.mzML -a:window NaN", "finite"),
        ("-write_ini", "-write_ini needs a value"),
    ],
)
def test_refusals(call, line, message):
    with pytest.raises(SettingsError, match=message):
        call(line)


def test_written_ini_holds_the_values_in_force(call, oms):
    ini(node("Toy:1:a", item("name", "kept"), item("window", 1)))
    assert call("-ini t.ini -a:window 2 -a:shifts 3 4 -a:off -out o -write_ini t.ini") is None
    loaded = oms.Param()
    oms.ParamXMLFile().load("t.ini", loaded)
    expected = {"a:name": "kept", "a:window": 2.0, "a:shifts": [3, 4], "a:top:N": 5, "out": "o"}
    assert {name: loaded.getValue(f"Toy:1:{name}") for name in expected} == expected
    assert math.isnan(loaded.getValue("Toy:1:a:score"))
    step = call("-ini t.ini -in x.mzML")[STEP]
    assert (step.off, step.on, step.score, step.level) == (True, True, None, None)
    assert math.isnan(step.cutoff)


def test_helphelp_adds_sections_and_advanced_parameters(call, capsys):
    call("--help")
    short = capsys.readouterr().out
    call("-nonsense --helphelp")
    full = capsys.readouterr().out
    assert all(part in short for part in ("-in <file>... *", "The runs.", "A step.", "-write_ini"))
    for part in ("-a:top:N <integer>", "How many to take. (default: 5; minimum: 0)", "no meaning"):
        assert part in full
        assert part not in short


def test_log_gathers_findings_debug_lines_and_errors(call):
    def work():
        with journal.timed("toying"):
            journal.warn("odd")

    def fail():
        raise EmptyResultError("100% lost")

    call("-in x.mzML -log t.log -a:window 1", work)
    assert Path("t.log").read_text().endswith("WARNING odd\n")
    call("-in x.mzML -log t.log -a:window 1 -debug 1", work)
    with pytest.raises(EmptyResultError):
        call("-in x.mzML -log t.log", fail)
    log = Path("t.log").read_text()
    parts = ("odd", "-a:window 1.0", "Time for toying", "ERROR 100% lost")
    assert [log.count(part) for part in parts] == [2, 1, 1, 1]


def test_a_mount_cannot_name_a_field_that_is_gone():
    with pytest.raises(LookupError, match="top:m"):
        Mount(Step, defaults={"top:m": 1})
