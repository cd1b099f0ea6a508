"""The registry of studies. Each has a folder here, whose modules are loaded on first use."""

from collections.abc import Mapping
from typing import Any

from coordinator.objectives.declaration import import_member
from evenflow.studies.declaration import StudyKind

DECLARATIONS = ("failures:FAILURES", "replay:REPLAY", "experiment:EXPERIMENT", "tune:TUNE")
STUDIES: dict[str, StudyKind] = {
    each.name: each for each in (import_member(f"{__name__}.{name}") for name in DECLARATIONS)
}


def study_of(summary: Mapping[str, Any]) -> StudyKind | None:
    return STUDIES.get(str(summary.get("study")))
