"""What the XML formats of OpenMS have in common: the opening, and named values."""

from collections.abc import Iterator, Mapping

import polars as pl

from peptally.io.text.xml_text import attributes, escape, escape_column
from peptally.openms.formats.consensus import Processing, UserValue

_SCHEMAS = "https://raw.githubusercontent.com/OpenMS/OpenMS/develop/share/OpenMS/SCHEMAS"


def opening(root: str, schema: str) -> Iterator[str]:
    """`root` is the first element's name and attributes."""
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield (
        f'<{root} xsi:noNamespaceSchemaLocation="{_SCHEMAS}/{schema}.xsd" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
    )


def history_lines(step: Processing) -> Iterator[str]:
    yield f'\t<dataProcessing completion_time="{step.time:%Y-%m-%dT%H:%M:%S}">'
    yield f"\t\t<software{attributes(name=step.software, version=step.version)}/>"
    yield from (f"\t\t<processingAction{attributes(name=name)}/>" for name in step.actions)
    yield from user_params(step.values, "\t\t")
    yield "\t</dataProcessing>"


def user_params(values: Mapping[str, UserValue], indent: str) -> Iterator[str]:
    for name, value in values.items():
        if isinstance(value, str | int | float):
            kind, text = _type_name(value), str(value)
        else:
            kind = _type_name(value[0] if value else "") + "List"
            # Inside a list, OpenMS spells a comma as \|.
            text = "[" + ",".join(str(each).replace(",", r"\|") for each in value) + "]"
        yield f"{indent}<UserParam{attributes(type=kind, name=name, value=text)}/>"


def _type_name(value: str | int | float) -> str:
    return "string" if isinstance(value, str) else "int" if isinstance(value, int) else "float"


def user_param(
    kind: str, name: str, value: pl.Expr, depth: int, *, is_number: bool = False
) -> pl.Expr:
    """A line of its own, or null where the value is."""
    text = value.cast(pl.String)
    return pl.concat_str(
        pl.lit("\t" * depth + f'<UserParam type="{kind}" name="{escape(name)}" value="'),
        text if is_number else escape_column(text),
        pl.lit('"/>\n'),
    )
