"""What a study's `__init__.py` declares. Importing a declaration loads no numerical library."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypedDict

from coordinator.objectives.declaration import import_member
from coordinator.objectives.options import path_text
from flowmodel.errors import Location
from flowmodel.options import Option
from flowmodel.results.folder import Extras

if TYPE_CHECKING:
    from evenflow.studies.reporting import StudyReport
    from evenflow.studies.series import Steps
    from flowmodel.model.problem import Problem

Totals = Mapping[str, Any]
"""What a summary holds under the study's name."""


class CaseOptions(TypedDict, total=False):
    """The cases that one plan must serve."""

    survive: Annotated[
        Location | None,
        Option(
            "Serve each failure of a cable, a node or an srlg too, or each risk group of the file.",
            path_text,
            "links|nodes|groups|FILE",
            panel="Cases",
        ),
    ]
    cases: Annotated[
        Location | None,
        Option(
            "Serve only these rows of matrix (its number, from 0) and down (links' numbers, spaced).",
            path_text,
            "FILE",
            panel="Cases",
        ),
    ]


class Inputs(NamedTuple):
    """What a study's own check is given."""

    series: "Steps"
    as_routed: Callable[["Problem"], "Problem"]
    """Gives a problem the result's routing: the weights and policies that were named, or else its own."""
    today: Callable[["Problem"], "Problem"]
    """Gives it the IGP's routing, with only the weights and policies that were named."""
    given: Mapping[str, Any]
    """The options that were named."""


class StudyKind(NamedTuple):
    name: str
    package: str
    """The package that holds its modules `study` and `report`."""
    title: str
    extras: Extras
    """What every folder of it holds. The first file has its rows."""
    optional: tuple[str, ...] = ()
    """The files that only some have. The totals list those as `files`."""
    further: Callable[[Totals], Extras] = lambda _: Extras()
    """Finds whatever else depends on the totals."""
    must_converge: bool = True
    """Whether a case that misses its target is an error, and not a finding."""
    check: str = ""
    """The function that checks its folder, as "module:name". Without one, only its result is checked."""
    value_label: str = ""
    """What the summary's value is, if it is not the objective's."""

    @property
    def rows_file(self) -> str:
        return self.extras.files[0]

    @property
    def report(self) -> "StudyReport":
        report: StudyReport = import_member(f"{self.package}.report:REPORT")
        return report

    def extras_in(self, summary: Mapping[str, Any]) -> list[Extras]:
        totals = found if isinstance(found := summary.get(self.name), dict) else {}
        listed = files if isinstance(files := totals.get("files"), list) else []
        return [self.extras, self.further(totals), Extras(tuple(n for n in self.optional if n in listed))]
