"""A traffic matrix that explains counts, and stays near a prior one."""

from evenflow.studies.declaration import StudyKind
from flowmodel.results.folder import Extras

FIT, TOTALS_FIT, DEMANDS, CLASSES = "fit.csv", "totals_fit.csv", "demands.csv", "classes.csv"
PRIOR = "prior"
"""The column of commodities.csv that has the prior's demands, and that of fit.csv that has its flows."""
ON_ROADS = "equilibrium"

ESTIMATE = StudyKind(
    name="estimate",
    package=__name__,
    title="estimate of demands",
    extras=Extras(
        (FIT, DEMANDS),
        (
            "id",
            "source",
            "target",
            "from_node",
            "to_node",
            "links",
            "class",
            "demand_unit",
            "node",
            "side",
            "uses",
        ),
    ),
    optional=(TOTALS_FIT, CLASSES),
    further=lambda totals: Extras(text_columns=("time",) * (totals.get("steps", 1) > 1)),
    check="verify:check",
)
