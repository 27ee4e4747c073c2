"""The record of a results folder of format 1, with what today's records say outright."""

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict
from typing import Any

from peptally import journal
from peptally.chem.kits import plain_label
from peptally.jobs.settings import JobSettings, job_settings
from peptally.journal import Finding
from peptally.model.design import Design
from peptally.model.quantities import Answer
from peptally.quantify.levels import are_joined
from peptally.quantify.statistics.contrasts import contrasts_of
from peptally.quantify.statistics.plan import plan_comparisons

TODAY = {"comparisons.test": "auto", "comparisons.count_imputed": "false", "roll_up.method": "auto"}


# Format 1 told these only in its notes, whose words can no longer change.
_NOTED = {
    "the score is fixed": Finding.FIXED_SCORE,
    "co-isolated signal is subtracted": Finding.COISOLATION_SUBTRACTED,
}


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """A record of any format as today's. The folder itself is left as it is."""
    if stored["format_version"] > 1:
        return stored
    record, is_table = copy(stored), kind_of(stored) == "table"
    record.update(
        kind=kind_of(stored),
        findings=[
            {"kind": kind, "message": note}
            for note in stored["notes"]
            for words, kind in _NOTED.items()
            if words in note
        ],
        design_warnings=[],
        input_warnings=stored.get("dia_search", {}).get("warnings", []),
        # It does not tell which warnings of a job were about its table.
        earlier_warnings=stored["warnings"] if is_table else [],
        # It stored a table's contaminants only if they were quantified.
        contaminants_dropped=is_table and not stored["settings"].get("keep_contaminants"),
        comparisons=_answers(stored) if "comparisons.tsv" in stored["outputs"] else [],
    )
    record["earlier_defaults"] = _settings_of_then(record) if "design" in record else {}
    return record


def kind_of(stored: Mapping[str, Any]) -> str:
    """What was measured. Format 1 shows it only by the entries that each command left."""
    marks = {"dia_search": "swath", "labels": "multiplex", "runs": "isobaric"}
    return stored.get("kind") or next((marks[name] for name in marks if name in stored), "table")


def _answers(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Format 1 did not record which test each comparison got. The design tells."""
    stored = record["settings"]
    known = {name: stored[name] for name in stored.keys() & JobSettings.model_fields}
    settings = job_settings(JobSettings, None, None, known)
    samples = Design.from_record(record["design"]).sample_table
    with journal.silenced():
        contrasts = contrasts_of(samples, settings.compare)
        joined = are_joined(samples, settings)
        plans = plan_comparisons(samples, contrasts, settings.comparisons, joined)
    answers = [
        Answer(
            one.name,
            one.kind,
            one.direction,
            plan.test.replace("full", "moderated"),
            plan.adjusted_for,
        )
        for one in contrasts
        for plan in plans
        if one in plan.contrasts
    ]
    return [*map(asdict, answers)]


def _settings_of_then(record: dict[str, Any]) -> dict[str, object]:
    """The settings that today give what its defaults gave, by their dotted names."""
    stored, then = record["settings"], dict[str, object]()
    tests = {answer["test"] for answer in record["comparisons"]}
    if stored["comparisons"]["test"] == "auto" and tests == {"moderated"}:
        then["comparisons.test"] = "moderated"
    if stored["imputation"]["mode"] != "none" and tests and stored["preset"] == "native":
        then["comparisons.count_imputed"] = True
    channels = Design.from_record(record["design"]).used["channel"].drop_nulls()
    is_isobaric = record["kind"] == "isobaric" or (
        len(channels) > 0 and all(map(plain_label, channels))
    )
    if (
        stored["roll_up"]["method"] == "auto"
        and is_isobaric
        and "peptides.tsv" in record["outputs"]
    ):
        then["roll_up.method"] = "sum"
    return then
