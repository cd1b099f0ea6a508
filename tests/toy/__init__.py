"""An objective that evenflow does not have: the least total fee, with every commodity on one path.

It reads a column of links, a column of demands and classes, and has an option and a result file of its own.
"""

from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, RuleSpec
from flowmodel.options import Option
from flowmodel.quantities import quantity
from flowmodel.results.folder import Extras


class Options(TypedDict, total=False):
    surcharge: Annotated[float | None, Option("Add this to every link's fee.", quantity, "X", 0.5)]


FEES = Objective(
    name="fees",
    package=__name__,
    label="total fee",
    default_gap=1e-9,
    rules={"cheapest": RuleSpec(f"{__name__}.rule:Cheapest")},
    options=Options,
    takes=("gap", "surcharge"),
    extras=Extras(("receipts.csv",), text_columns=("payer",)),
)
