"""Result folders, with the files that each objective and study adds."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.reporting import report_of
from flowmodel.progress import phase
from flowmodel.results import loading, saving
from flowmodel.results.folder import FAULTS, REPORT, WORST, Extras
from flowmodel.results.result import Outcome
from flowmodel.results.tables import FAULT_TEXTS

STUDIES = {
    "failures": Extras(("failures.csv",), ("failure", "busiest", "status"), ("rank",)),
    "replay": Extras(("replay.csv",), ("matrix", "status"), ("step",)),
    "experiment": Extras(
        ("runs.csv", "curves.csv", FAULTS),
        ("rule", "status", *FAULT_TEXTS),
        ("run", "actor_count", "seed", "total_steps", "faults", "recovered", "rounds"),
    ),
}
SIZES = Extras((WORST,), ("id", "source", "target", "ecmp_failure"), ("link",))
"""A study of failures adds this too, unless an early release wrote it."""


def extras_of(summary: Mapping[str, Any]) -> Extras:
    objective = OBJECTIVES.get(str(summary["objective"]))
    parts = [STUDIES.get(str(summary.get("study")), Extras())]
    if objective is not None:
        parts[:0] = objective.extras, *(objective.optional[name] for name in objective.optional_in(summary))
    if isinstance(totals := summary.get("failures"), dict) and "max_utilization" in totals:
        parts.append(SIZES)
    if isinstance(totals := summary.get("experiment"), dict) and isinstance(totals.get("varied"), dict):
        texts = (name for name, values in totals["varied"].items() if _holds_text(values))
        parts.append(Extras(text_columns=tuple(texts)))
    return Extras(*(sum(each, ()) for each in zip(*parts, strict=True)))


def _holds_text(values: object) -> bool:
    return isinstance(values, list) and any(isinstance(value, str) for value in values)


def documents_of(summary: Mapping[str, Any]) -> saving.Documents:
    """Return the objective's text files that are not tables, as far as this result has them."""
    files = extras_of(summary).files
    return {name: make for name, make in report_of(summary["objective"]).documents.items() if name in files}


def check_writable(folder: Path) -> None:
    saving.check_writable(folder, extras_of)


def load_outcome(folder: Path) -> Outcome:
    return loading.load(folder, extras_of)


def save_outcome(outcome: Outcome, folder: Path, tell: Callable[[str], None] | None = None) -> None:
    """Write the result. An earlier study's table there is kept; `tell`, or else a warning, says where."""
    from evenflow.reports.document import report

    documents = documents_of(outcome.summary)
    studies = [name for extras in (*STUDIES.values(), SIZES) for name in extras.files]
    with phase("Writing the result"):
        kept = saving.save(outcome, folder, extras_of, {REPORT: report, **documents}, studies)
    for path in kept:
        name = path.name.partition("-")[2]
        held = f"another {name}, which" if name in saving.YIELDING else "a study, whose table"
        text = f"{folder} held {held} is now {path}"
        if tell is None:
            warnings.warn(text, stacklevel=3)
        else:
            tell(text)
