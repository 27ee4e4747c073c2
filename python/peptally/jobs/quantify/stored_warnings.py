"""Warnings about a job's inputs, which still hold when its results folder is redone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from peptally import journal


@dataclass
class InputWarnings:
    """Those about the design are kept apart, as a redo may bring another."""

    of_design: list[str] = field(default_factory=list)

    @contextmanager
    def about_design(self) -> Iterator[None]:
        before = len(journal.warnings())
        yield
        self.of_design += journal.warnings()[before:]

    def so_far(self) -> dict[str, list[str]]:
        """For `run.json`. To be called once the inputs are read."""
        others = [text for text in journal.warnings() if text not in self.of_design]
        return {"design_warnings": list(self.of_design), "input_warnings": others}

    def repeat(self, record: dict[str, Any], is_new_design: bool) -> None:
        with self.about_design():
            for text in [] if is_new_design else record["design_warnings"]:
                journal.warn(text)
        for text in record["input_warnings"]:
            journal.warn(text)
