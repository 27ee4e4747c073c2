"""The reference of a job's settings, generated from their models."""

import json
import textwrap
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from peptally.jobs.settings import BY_COMMAND
from peptally.jobs.settings.idle import offered_fields
from peptally.model.settings import Settings, help_text


def as_toml(command: str) -> str:
    """A settings file that changes nothing: every setting with its help and default."""
    model, lines, current = BY_COMMAND[command], [], ""
    # TOML wants the settings outside any section first.
    for name, field in sorted(offered_fields(command), key=lambda entry: "." in entry[0]):
        section, _, leaf = name.rpartition(".")
        if section != current:
            lines += [f"[{section}]", ""]
            current = section
        text = help_of(model, name, field)
        lines += textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
        unset = field.default is None
        lines += [f"# {leaf} =" if unset else f"{leaf} = {json.dumps(field.default)}", ""]
    return "\n".join(lines).rstrip()


def help_of(model: type[Settings], name: str, field: FieldInfo) -> str:
    text = help_text(model, *name.split("."))
    if get_origin(field.annotation) is Literal:
        text += f" One of: {', '.join(map(json.dumps, get_args(field.annotation)))}."
    return text
