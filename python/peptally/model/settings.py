"""The base of every step's settings."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Settings of one step. A field's docstring is its help text, on every interface."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        defer_build=True,
    )
