"""IsobaricWorkflow takes every parameter of the OpenMS manual, with its default."""

import re
from xml.sax.saxutils import quoteattr

import pytest

from peptally.io.parameters.ini import read_ini
from peptally.openms import run_tool
from peptally.openms.isobaric.workflow_parameters import TOOL

# How those lines begin that go on with the description above them.
RUN_ON = re.compile(
    r"(strictly_)?unique_peptides|shared_peptides =|- iBAQ|top, iBAQ|for proteins|By default"
    r"|true, false|With 'N 0'|Otherwise|breaking ties"
)


def longest_start(line, names):
    fitting = [name for name in names if line.startswith(name)]
    assert fitting, f"nothing takes the manual's line: {line[:60]}"
    return max(fitting, key=len)


@pytest.fixture(scope="module")
def manual(shared):
    """Defaults by name. The manual joins the two without a space, so our names tell them apart."""
    text = (shared / "manuals/IsobaricWorkflow.txt").read_text()
    lines = text[text.index("++1Instance") :].strip().split("\n")[1:]
    defaults, section = {}, []
    for line in filter(lambda line: not RUN_ON.match(line), lines):
        depth = len(line) - len(line.lstrip("+"))
        section = section[: depth - 3] if depth else section
        paths = [name.split(":") for name in TOOL.parameters]
        inside = [path[len(section) :] for path in paths if path[: len(section)] == section]
        name = longest_start(line[depth:], [p[0] for p in inside if (len(p) > 1) == bool(depth)])
        if depth:
            section.append(name)
        elif listed := re.match(r"\[(.*?)\]", line[len(name) :]):
            defaults[":".join([*section, name])] = tuple(filter(None, listed[1].split(", ")))
        else:
            defaults[":".join([*section, name])] = line[len(name) :].split(" ")[0]
    flags = re.findall(r"(?m)^  -(\w[\w:]*)", text)
    assert set(flags) - set(defaults) == {"ini", "write_ini"}
    assert len(defaults) > 140
    return defaults


def plain(value):
    if not isinstance(value, str):
        return [each.replace(" ", "") for each in value]
    try:
        return repr(float(value))
    except ValueError:
        return value


def in_force(tmp_path, arguments):
    run_tool("IsobaricWorkflow", [*arguments, "-write_ini", str(tmp_path / "out.ini")])
    items = read_ini(tmp_path / "out.ini")
    return {name.split(":", 2)[-1]: plain(item.text) for name, item in items.items()}


def another(name, default):
    """A valid value that is not the default."""
    shape = TOOL.parameters[name].shape
    if shape.is_list:
        return default[::-1] or ("a", "b")
    if shape.scalar is bool:
        return "true" if default == "false" else "false"
    if shape.choices:
        return next(choice for choice in shape.choices if choice != default)
    return {int: "7", float: "0.25"}.get(shape.scalar, "text")


def as_flags(values, _):
    return [
        word
        for name, value in values.items()
        for word in (f"-{name}", *([value] if isinstance(value, str) else value))
    ]


def as_ini(values, folder):
    items = []
    for name, value in values.items():
        *nodes, leaf = f"IsobaricWorkflow:1:{name}".split(":")
        if isinstance(value, str):
            item = f'<ITEM name="{leaf}" value={quoteattr(value)} type="string"/>'
        else:
            listed = "".join(f"<LISTITEM value={quoteattr(each)}/>" for each in value)
            item = f'<ITEMLIST name="{leaf}" type="string">{listed}</ITEMLIST>'
        items.append("".join(f'<NODE name="{n}">' for n in nodes) + item + "</NODE>" * len(nodes))
    (folder / "in.ini").write_text(f"<PARAMETERS>{''.join(items)}</PARAMETERS>")
    return ["-ini", str(folder / "in.ini")]


def test_the_defaults_are_the_manuals(manual, tmp_path):
    found = in_force(tmp_path, [])
    assert {name: found[name] for name in manual} == {n: plain(v) for n, v in manual.items()}


@pytest.mark.parametrize("spell", [as_flags, as_ini])
def test_every_parameter_is_taken(manual, tmp_path, spell):
    defaults = {n: v for n, v in manual.items() if not TOOL.parameters[n].required}
    for values in (defaults, {name: another(name, value) for name, value in manual.items()}):
        found = in_force(tmp_path, spell(values, tmp_path))
        assert {name: found[name] for name in values} == {n: plain(v) for n, v in values.items()}
