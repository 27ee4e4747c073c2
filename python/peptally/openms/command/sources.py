"""Parameter values as text, from the command line and from INI files, and back into one."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peptally import __version__, journal
from peptally.errors import InputError, did_you_mean
from peptally.io.parameters.ini import IniItem, read_ini, write_ini
from peptally.openms import TOOLS
from peptally.openms.command.parameters import Parameter, Text
from peptally.openms.command.tool import Tool

_FLAG = re.compile(r"--?(?!(inf|infinity|nan)$)[a-z_]", re.IGNORECASE)


@dataclass(frozen=True)
class Given:
    text: Text
    place: str  # how a message names it


def read_flags(
    arguments: Sequence[str], tool: Tool, known: Mapping[str, Parameter], problems: list[str]
) -> dict[str, Given]:
    """A flag's values are all that follows it, up to the next flag."""
    groups: list[tuple[str, list[str]]] = []
    for argument in arguments:
        if _FLAG.match(argument):
            groups.append((argument, []))
        elif groups:
            groups[-1][1].append(argument)
        else:
            problems.append(f"'{argument}' follows no flag. Put its flag before it, such as -in.")
    given: dict[str, Given] = {}
    for flag, texts in groups:
        name = tool.own_name(flag[1:])
        if name not in known:
            problems.append(f"{flag} is unknown.{_suggestion(name, known, '-')}")
            continue
        if not texts and known[name].shape.scalar is bool:
            texts = ["true"]
        if given.setdefault(name, Given(tuple(texts), flag)).text != tuple(texts):
            journal.warn(f"{flag} is given more than once. The first counts.")
    return given


def _suggestion(name: str, known: Collection[str], dash: str) -> str:
    """Also finds a parameter whose section was left out or mistaken."""
    name = name.lstrip("-").partition("=")[0]
    leaf = name.rpartition(":")[2].casefold()
    same_leaf = [each for each in known if each.rpartition(":")[2].casefold() == leaf]
    if len(same_leaf) == 1:
        return f" Did you mean '{dash}{same_leaf[0]}'?"
    return did_you_mean(dash + name, (dash + each for each in known))


def read_ini_values(path: Path, tool: Tool, instance: int, problems: list[str]) -> dict[str, Given]:
    """The instance's items, then those of the `common` nodes that one file can hold for many."""
    try:
        items = read_ini(path)
    except InputError as error:
        problems.append(f"-ini {error}")
        return {}
    given: dict[str, Given] = {}
    own = (f"{tool.name}:{instance}:", f"common:{tool.name}:")
    for prefix in (*own, "common:"):
        for full_name, item in items.items():
            if not full_name.startswith(prefix):
                continue
            written = full_name.removeprefix(prefix)
            name, place = tool.own_name(written), f"-{written} ({path}, line {item.line})"
            if name in tool.parameters:
                if item.text or not tool.parameters[name].required:
                    given.setdefault(name, Given(item.text, place))
            elif prefix in own:
                problems.append(f"{place} is unknown.{_suggestion(name, tool.parameters, '-')}")
    problems += [
        f"{path}, line {item.line}: '{name}' lies outside the numbered section. Move it in there."
        for name, item in items.items()
        if re.match(rf"{tool.name}:(?!\d+:|version$)", name)
    ]
    if not given and not any(name.startswith(own) for name in items):
        found = dict.fromkeys(
            ":".join(name.split(":")[:2]) for name in items if name.count(":") > 1
        )
        problems.append(
            f"-ini {path} has no section {tool.name}:{instance}; it has "
            f"{', '.join(found) or 'none'}. Choose another file, or another -instance."
        )
    return given


def write_ini_values(path: Path, tool: Tool, instance: int, values: Mapping[str, Any]) -> None:
    node = f"{tool.name}:{instance}"
    version = IniItem(
        f"{tool.name}:version",
        __version__,
        "string",
        "The release of peptally that wrote this file.",
        advanced=True,
    )
    items = [
        _ini_item(f"{node}:{name}", parameter, values.get(name, parameter.default))
        for name, parameter in tool.parameters.items()
    ]
    descriptions = {f"{node}:{name}": text for name, text in tool.summaries.items()}
    descriptions |= {tool.name: TOOLS.get(tool.name, ""), node: f"Parameter set {instance}."}
    write_ini(path, [version, *items], descriptions)


def _ini_item(name: str, parameter: Parameter, value: Any) -> IniItem:
    shape, text = parameter.shape, parameter.spell(value)
    kind, restrictions, formats = "string", None, None
    if shape.file:
        kind = f"{shape.file.direction}-file"
        formats = ",".join(f"*.{each}" for each in shape.file.formats) or None
    elif shape.scalar is bool:
        # To OpenMS, "bool" is a switch that starts off.
        kind, restrictions = ("string", "true,false") if parameter.default else ("bool", None)
    elif shape.choices:
        restrictions = ",".join(shape.choices)
    elif shape.scalar in (int, float) and text != "":
        kind = "int" if shape.scalar is int else "double"
        bounds = ["" if bound is None else str(bound) for bound in (shape.minimum, shape.maximum)]
        restrictions = ":".join(bounds) if any(bounds) else None
    return IniItem(
        name,
        text,
        kind,
        parameter.help,
        parameter.required,
        parameter.advanced,
        restrictions,
        formats,
    )
