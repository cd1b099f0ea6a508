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
        ("run", "actor_count", "seed", "total_steps", "faults", "recovered"),
    ),
}
SIZES = Extras((WORST,), ("id", "source", "target", "ecmp_failure"), ("link",))
"""A study of failures adds this too, unless an early release wrote it."""


def extras_of(summary: Mapping[str, Any]) -> Extras:
    objective = OBJECTIVES.get(str(summary["objective"]))
    own, study = objective.extras if objective else Extras(), STUDIES.get(str(summary.get("study")), Extras())
    sized = (
        SIZES
        if isinstance(totals := summary.get("failures"), dict) and "max_utilization" in totals
        else Extras()
    )
    return Extras(*(sum(parts, ()) for parts in zip(own, study, sized, strict=True)))


def check_writable(folder: Path) -> None:
    saving.check_writable(folder, extras_of)


def load_outcome(folder: Path) -> Outcome:
    return loading.load(folder, extras_of)


def save_outcome(outcome: Outcome, folder: Path, tell: Callable[[str], None] | None = None) -> None:
    """Write the result. An earlier study's table there is kept; `tell`, or else a warning, says where."""
    from evenflow.report.document import report

    documents = report_of(outcome.summary["objective"]).documents
    studies = [name for extras in (*STUDIES.values(), SIZES) for name in extras.files]
    with phase("Writing the result"):
        kept = saving.save(outcome, folder, extras_of, {REPORT: report, **documents}, studies)
    for path in kept:
        held = f"another {FAULTS}, which" if path.name.endswith(FAULTS) else "a study, whose table"
        text = f"{folder} held {held} is now {path}"
        if tell is None:
            warnings.warn(text, stacklevel=3)
        else:
            tell(text)
