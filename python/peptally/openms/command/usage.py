"""The text of --help and --helphelp."""

import shutil
import textwrap
from collections.abc import Iterator

from peptally.openms import TOOLS
from peptally.openms.command.parameters import Parameter
from peptally.openms.command.tool import LAUNCH, Tool


def usage(tool: Tool, everything: bool) -> str:
    """With `everything`, also the advanced parameters and those inside sections."""
    sections: dict[str, list[Parameter]] = {"": []}
    for parameter in [*tool.parameters.values(), *LAUNCH.parameters]:
        sections.setdefault(parameter.name.rpartition(":")[0], []).append(parameter)
    lines = [
        f"Usage: peptally {tool.name} -flag value ...",
        "",
        TOOLS.get(tool.name, ""),
        "",
        "Parameters (* is required):",
    ]
    for parameter in sections.pop(""):
        if everything or not parameter.advanced:
            lines += _entry(parameter)
    lines += ["  --help", *_wrapped("Show the main parameters.")]
    lines += ["  --helphelp", *_wrapped("Show all parameters.")]
    if sections and not everything:
        lines += ["", "Sections, whose parameters --helphelp shows:"]
    for name, parameters in sections.items():
        summary = tool.summaries.get(name, "")
        if everything:
            lines += ["", f"{name}: {summary}"]
            lines += [line for parameter in parameters for line in _entry(parameter)]
        else:
            lines.append(f"  {name:<18} {summary}")
    return "\n".join(lines)


def _wrapped(text: str) -> list[str]:
    width = min(100, max(60, shutil.get_terminal_size().columns))
    indent = " " * 6
    return textwrap.wrap(
        text, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _entry(parameter: Parameter) -> list[str]:
    shape = parameter.shape
    if shape.scalar is bool:
        value = "[true|false]"
    else:
        kinds: dict[type, str] = {int: "integer", float: "number"}
        kind = "file" if shape.file else "choice" if shape.choices else kinds.get(shape.scalar)
        value = f"<{kind or 'text'}>" + "..." * shape.is_list
    facts = "; ".join(facts_of(parameter))
    return [
        f"  -{parameter.name} {value}" + " *" * parameter.required,
        *_wrapped(f"{parameter.help} ({facts})" if facts else parameter.help),
    ]


def facts_of(parameter: Parameter) -> Iterator[str]:
    shape = parameter.shape
    if not parameter.required and (default := parameter.spell(parameter.default)):
        texts = [default] if isinstance(default, str) else default
        yield "default: " + " ".join(f"'{text}'" if " " in text else text for text in texts)
    if shape.choices:
        yield "one of: " + ", ".join(choice or "''" for choice in shape.choices)
    if shape.minimum is not None:
        yield f"minimum: {shape.minimum}"
    if shape.maximum is not None:
        yield f"maximum: {shape.maximum}"
    if shape.file and shape.file.formats:
        yield "formats: " + ", ".join(shape.file.formats)
