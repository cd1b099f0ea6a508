"""Result folders, with the files that each objective and study adds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.reporting import report_of
from flowmodel.results import loading, saving
from flowmodel.results.folder import REPORT, Extras
from flowmodel.results.result import Outcome

STUDIES = {
    "failures": Extras(("failures.csv",), ("failure", "busiest", "status"), ("rank",)),
    "replay": Extras(("replay.csv",), ("matrix", "status"), ("step",)),
}


def extras_of(summary: Mapping[str, Any]) -> Extras:
    objective = OBJECTIVES.get(str(summary["objective"]))
    own, study = objective.extras if objective else Extras(), STUDIES.get(str(summary.get("study")), Extras())
    return Extras(*(first + second for first, second in zip(own, study, strict=True)))


def check_writable(folder: Path) -> None:
    saving.check_writable(folder, extras_of)


def load_outcome(folder: Path) -> Outcome:
    return loading.load(folder, extras_of)


def save_outcome(outcome: Outcome, folder: Path) -> None:
    from evenflow.report.document import report

    documents = report_of(outcome.summary["objective"]).documents
    saving.save(outcome, folder, extras_of, {REPORT: report, **documents})
