"""Online admission: accept or refuse each request as it comes, for the greatest total benefit."""

from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, RuleSpec
from flowmodel.errors import Location, as_path
from flowmodel.options import Option, Values
from flowmodel.results.folder import Extras


def _absolute_path(value: object, flag: str) -> str:
    return str(as_path(value, flag).absolute())


class Options(TypedDict, total=False):
    log: Annotated[
        Location | None,
        Option(
            "Keep the decisions in this file, and resume from it if it exists.",
            _absolute_path,
            "FILE",
            panel="Admission",
        ),
    ]


def booking_text(figures: Values) -> str:
    return f"links booked to {figures['overbooking']:.3g} times capacity (bound β = {figures['beta']:.3g})"


ADMISSION = Objective(
    name="admission",
    package=__name__,
    label="benefit",
    default_gap=0.0,
    rules=dict.fromkeys(("primal-dual", "strict"), RuleSpec("agents.admission.rule:Admission", "requests")),
    options=Options,
    takes=("log",),
    extras=Extras(("prices.csv",), text_columns=("id", "machines", "reason"), integer_columns=("link",)),
    live_figures=("overbooking", "beta"),
    progress_text=lambda figures, usual: f"{usual}, {booking_text(figures)}",
    publisher=f"{__name__}.service:AdmissionService",
)
