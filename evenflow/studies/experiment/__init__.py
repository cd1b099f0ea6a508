"""Repeated runs under faults, for each rule, number of actors and seed."""

from evenflow.studies.declaration import StudyKind, Totals
from flowmodel.results.folder import FAULT_TEXTS, FAULTS, Extras


def _varied_texts(totals: Totals) -> Extras:
    varied = found if isinstance(found := totals.get("varied"), dict) else {}
    return Extras(text_columns=tuple(name for name, values in varied.items() if _holds_text(values)))


def _holds_text(values: object) -> bool:
    return isinstance(values, list) and any(isinstance(value, str) for value in values)


EXPERIMENT = StudyKind(
    name="experiment",
    package=__name__,
    title="experiment",
    extras=Extras(
        ("runs.csv", "curves.csv", FAULTS),
        ("rule", "status", *FAULT_TEXTS),
        ("run", "actor_count", "seed", "total_steps", "faults", "recovered", "rounds"),
    ),
    further=_varied_texts,
    must_converge=False,
)
