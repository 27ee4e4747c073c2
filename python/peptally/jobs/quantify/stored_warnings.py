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
            for text in [] if is_new_design else record.get("design_warnings", []):
                journal.warn(text)
        for text in record.get("input_warnings", []):
            journal.warn(text)


def unsorted_warnings(record: dict[str, Any]) -> list[str]:
    """Format 1 does not tell which warnings of a job were about its table."""
    is_unsorted = "input_warnings" not in record and "runs" not in record
    return list(record["warnings"] if is_unsorted else record.get("earlier_warnings", []))
