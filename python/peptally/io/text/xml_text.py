"""Text made safe for an XML attribute or element, one string or a whole column at a time."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# A parser turns bare tabs and line ends inside an attribute into spaces.
_REFERENCES = {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    "\t": "&#9;",
    "\n": "&#10;",
    "\r": "&#13;",
}
_TABLE = str.maketrans(_REFERENCES)

# XML 1.0 has no way to write these, not even as references.
_FORBIDDEN = r"\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff"
_FORBIDDEN_OR_SURROGATE = re.compile(rf"[{_FORBIDDEN}\ud800-\udfff]")
_REPLACEMENT = "\ufffd"


def escape(text: str) -> str:
    return _FORBIDDEN_OR_SURROGATE.sub(_REPLACEMENT, text).translate(_TABLE)


def escape_column(text: "pl.Expr") -> "pl.Expr":
    return text.str.replace_all(f"[{_FORBIDDEN}]", _REPLACEMENT).str.replace_many(_REFERENCES)


def attributes(**values: object) -> str:
    """` name="value"` for each value that is not None."""
    return "".join(
        f' {name}="{escape(str(value))}"' for name, value in values.items() if value is not None
    )


def count_attribute(count: int) -> bytes:
    """Of one length for any count, so that it can be overwritten once a stream has ended."""
    return f' count="{count}"'.ljust(24).encode()
