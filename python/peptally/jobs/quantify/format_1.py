"""What a results folder of format 1 meant by `auto`, so that it opens with the numbers it has."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from peptally import journal
from peptally.chem.kits import plain_label
from peptally.jobs.settings import JobSettings, job_settings
from peptally.model.design import Design
from peptally.model.quantities import Answer
from peptally.quantify.levels import are_joined
from peptally.quantify.statistics.contrasts import contrasts_of
from peptally.quantify.statistics.plan import plan_comparisons

TODAY = {"comparisons.test": "auto", "comparisons.count_imputed": "false", "roll_up.method": "auto"}


def with_answers(record: dict[str, Any]) -> dict[str, Any]:
    """Format 1 did not record which test each comparison got. The design tells."""
    if record["format_version"] > 1 or "comparisons.tsv" not in record["outputs"]:
        return record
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
    return record | {"comparisons": [*map(asdict, answers)]}


def settings_of_then(record: dict[str, Any]) -> Mapping[str, object]:
    """The settings that today give what its defaults gave, by their dotted names."""
    if record["format_version"] > 1 or "design" not in record:
        return {}
    stored, then = record["settings"], dict[str, object]()
    tests = {answer["test"] for answer in with_answers(record).get("comparisons", ())}
    if stored["comparisons"]["test"] == "auto" and tests == {"moderated"}:
        then["comparisons.test"] = "moderated"
    if stored["imputation"]["mode"] != "none" and tests and stored["preset"] == "native":
        then["comparisons.count_imputed"] = True
    channels = Design.from_record(record["design"]).used["channel"].drop_nulls()
    is_isobaric = "kit" in record or (len(channels) > 0 and all(map(plain_label, channels)))
    if (
        stored["roll_up"]["method"] == "auto"
        and is_isobaric
        and "peptides.tsv" in record["outputs"]
    ):
        then["roll_up.method"] = "sum"
    return then
