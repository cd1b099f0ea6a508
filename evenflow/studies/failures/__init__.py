"""Every failure, under one traffic matrix or under each of a series."""

from evenflow.studies.declaration import StudyKind
from flowmodel.results.folder import BREACHES, CASES, WORST, Extras

MATRICES = "matrices.csv"

FAILURES = StudyKind(
    name="failures",
    package=__name__,
    title="failure study",
    extras=Extras(
        ("failures.csv",),
        (
            "failure",
            "ecmp_failure",
            "matrix",
            "ecmp_matrix",
            "busiest",
            "status",
            "id",
            "source",
            "target",
            "class",
        ),
        ("rank", "link", "step", "breaches", "overloading", "safe", "ecmp_safe"),
    ),
    optional=(WORST, CASES, MATRICES, BREACHES),
    # An earlier release wrote worst.csv and listed no files, and the first wrote neither.
    further=lambda totals: Extras((WORST,) * ("max_utilization" in totals and "files" not in totals)),
)
