"""The cheapest whole modules with which every case fits."""

import re
from collections.abc import Sequence
from typing import Annotated, TypedDict

from evenflow.studies.declaration import StudyKind
from flowmodel.errors import InputError, quote
from flowmodel.options import Option
from flowmodel.results.folder import CASES, Extras

UPGRADES, NETWORK = "upgrades.csv", "network.csv"
ADDED = "added"
"""The column of links.csv that has the capacity that each link gains."""
USUAL_SECONDS, USUAL_GAP = 60.0, 1e-6


def _check_modules(value: object, flag: str) -> list[str]:
    modules = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
    for module in (each for each in modules if not re.fullmatch("[^:]+(:[^:]+)?", each)):
        raise InputError(f"{flag} {quote(module)} is no module; write SIZE or SIZE:COST, as in 100G:2.5")
    return modules


class UpgradeOptions(TypedDict, total=False):
    module: Annotated[
        str | float | Sequence[str | float] | None,
        Option(
            "A module that widens a cable both ways, and its cost (1). Repeatable.",
            _check_modules,
            "SIZE[:COST]",
            panel="Capacities",
            repeatable=True,
        ),
    ]


UPGRADE = StudyKind(
    name="upgrade",
    package=__name__,
    title="plan of upgrades",
    extras=Extras(
        (UPGRADES, NETWORK, CASES),
        (
            *("source", "target", "id", "failure", "matrix", "sizes", "down", "matrix_name"),
            *("directed", "capacity_unit", "status", "srlg", "circuit"),
        ),
        ("modules", "link"),
    ),
    check="witness:check",
    value_label="cost",
)
