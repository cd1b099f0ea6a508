"""A series of traffic matrices, step by step."""

from evenflow.studies.declaration import StudyKind
from flowmodel.results.folder import BREACHES, PEAKS, Extras

LARGEST = (1, 2, 3)
"""The ranks of the demands that are named at each link's peak."""

REPLAY = StudyKind(
    name="replay",
    package=__name__,
    title="replay of a series",
    extras=Extras(
        ("replay.csv",),
        (
            *(
                "matrix",
                "status",
                "busiest",
                "ecmp_busiest",
                "id",
                "source",
                "target",
                "class",
                "at",
                "ecmp_at",
            ),
            *(f"demand_{rank}" for rank in LARGEST),
        ),
        ("step", "link", "steps_over", "breaches"),
    ),
    optional=(PEAKS, BREACHES),
)
