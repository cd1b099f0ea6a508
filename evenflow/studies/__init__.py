"""The registry of studies. Each has a folder here, whose modules are loaded on first use."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from coordinator.objectives import objective_named
from coordinator.objectives.declaration import Objective, import_member
from evenflow.studies.declaration import StudyKind

DECLARATIONS = (
    "failures:FAILURES",
    "replay:REPLAY",
    "experiment:EXPERIMENT",
    "tune:TUNE",
    "upgrade:UPGRADE",
    "estimate:ESTIMATE",
)
STUDIES: dict[str, StudyKind] = {
    each.name: each for each in (import_member(f"{__name__}.{name}") for name in DECLARATIONS)
}


def study_of(summary: Mapping[str, Any]) -> StudyKind | None:
    return STUDIES.get(str(summary.get("study")))


def measure_of(summary: Mapping[str, Any]) -> Objective:
    """Return the result's objective, labelled with what its value is."""
    objective, study = objective_named(summary["objective"]), study_of(summary)
    if study is None or not study.value_label:
        return objective
    return replace(objective, label=study.value_label, digits=10, value_is_utilization=False)
