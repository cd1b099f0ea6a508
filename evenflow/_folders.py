"""Result folders, with the files that each objective and study adds."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from coordinator.objectives import OBJECTIVES
from coordinator.objectives.reporting import report_of
from evenflow.studies import STUDIES, study_of
from flowmodel.progress import phase
from flowmodel.results import loading, saving
from flowmodel.results.folder import REPORT, Extras
from flowmodel.results.result import Outcome


def extras_of(summary: Mapping[str, Any]) -> Extras:
    parts = [Extras()]
    if (objective := OBJECTIVES.get(str(summary["objective"]))) is not None:
        parts += [objective.extras, *(objective.optional[name] for name in objective.optional_in(summary))]
    if (study := study_of(summary)) is not None:
        parts += study.extras_in(summary)
    return Extras(*(sum(each, ()) for each in zip(*parts, strict=True)))


def study_files(summary: Mapping[str, Any]) -> list[str]:
    """Return the files that a result has for being a study's."""
    study = study_of(summary)
    return [name for part in study.extras_in(summary) for name in part.files] if study else []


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
    studies = [name for study in STUDIES.values() for name in (*study.extras.files, *study.optional)]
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
