"""The options that several objectives take."""

from functools import partial
from typing import Annotated, TypedDict

from flowmodel.errors import InputError, Location, as_path, quote
from flowmodel.options import Option, one_of
from flowmodel.quantities import positive, quantity, switch, whole

SMALLEST_GAP, SLOWEST_PACE = 1e-12, 0.1
MOST_K_PATHS, MOST_UTILIZATION = 10_000, 10.0
MOST_STALENESS, MOST_DRIFT = 1000, 1000.0
ASYNCHRONY = ("staleness", "activity", "drift")
"""The options of every rule whose agents are commodities."""
PATH_OPTIONS = ("k_paths", "tunnels", "max_hops")
OPTIMAL, IGP = "optimal", "igp"


def fraction(value: object, flag: str) -> float:
    if not 1e-6 <= (found := positive(value, flag)) <= 1:
        raise InputError(f"{flag} {quote(found)} is out of range; write one from 1e-6 to 1, such as 0.1")
    return found


def path_text(value: object, flag: str) -> str:
    """Return a path as text, spelt as it was given."""
    path = as_path(value, flag)
    return value if isinstance(value, str) else str(path)


def _check_gap(value: object, flag: str) -> float:
    if (gap := quantity(value, flag)) < SMALLEST_GAP:
        raise InputError(
            f"{flag} {quote(value)} is finer than rounding allows; write {SMALLEST_GAP:g} or more"
        )
    return gap


def _check_utilization(value: object, flag: str) -> float:
    if not 1e-6 <= (share := positive(value, flag)) <= MOST_UTILIZATION:
        raise InputError(
            f"{flag} {quote(value)} is out of range; write a share of the capacity, as 0.8 for 80%"
        )
    return share


def _check_pace(value: object, flag: str) -> float:
    if (pace := positive(value, flag)) < SLOWEST_PACE:
        raise InputError(
            f"{flag} {quote(value)} would make the actors seem hung; write {SLOWEST_PACE:g} or more"
        )
    return pace


def _check_drift(value: object, flag: str) -> float:
    if not 1 <= (drift := positive(value, flag)) <= MOST_DRIFT:
        raise InputError(f"{flag} {quote(value)} is out of range; write a factor from 1 to {MOST_DRIFT:,g}")
    return drift


def _check_stretch(value: object, flag: str) -> float:
    if (stretch := positive(value, flag)) < 1:
        raise InputError(
            f"{flag} {quote(value)} is under 1; write a multiple of the least delay, such as 1.5"
        )
    return stretch


class SharedOptions(TypedDict, total=False):
    gap: Annotated[
        float | None,
        Option("Stop at this certified gap. Each objective has its own default.", _check_gap, "X"),
    ]
    seed: Annotated[
        int,
        Option(
            "Seed of the faults and of every random choice.", partial(whole, least=0, most=2**63 - 1), "N", 0
        ),
    ]
    pace: Annotated[
        float | None,
        Option(
            "Limit each actor to this many steps per second, so that a run can be watched.",
            _check_pace,
            "STEPS",
        ),
    ]
    epsilon: Annotated[float | None, Option("Accuracy ε of a published rule.", fraction, "X", 0.1)]
    speed: Annotated[
        float | None, Option("Multiply the speed limits of a published rule.", positive, "X", 1.0)
    ]
    k_paths: Annotated[
        int | None,
        Option(
            "Use only each commodity's K shortest paths.",
            partial(whole, most=MOST_K_PATHS),
            "K",
            panel="Paths",
        ),
    ]
    tunnels: Annotated[
        Location | None, Option("Use only the paths in this CSV file.", path_text, "FILE", panel="Paths")
    ]
    max_hops: Annotated[int | None, Option("Use only paths of at most H links.", whole, "H", panel="Paths")]
    max_stretch: Annotated[
        float | None,
        Option("Use only paths of at most X times the least delay.", _check_stretch, "X", panel="Paths"),
    ]
    routing: Annotated[
        str | None,
        Option(
            "With igp, judge today's shortest paths, with the optimum as a bound. Not for a live run.",
            partial(one_of, choices=(OPTIMAL, IGP)),
            f"{OPTIMAL}|{IGP}",
            lambda given: IGP if "policies" in given else OPTIMAL,
            "Today's routing",
        ),
    ]
    policies: Annotated[
        Location | None,
        Option(
            "Steer pairs through the waypoints in this CSV file. It implies --routing igp.",
            path_text,
            "FILE",
            panel="Today's routing",
        ),
    ]
    weights: Annotated[
        Location | None,
        Option(
            "Replace links' weights with those in this CSV file.", path_text, "FILE", panel="Today's routing"
        ),
    ]
    max_utilization: Annotated[
        float | None,
        Option("Use at most this share of each link.", _check_utilization, "X", 1.0, "Capacities"),
    ]
    shared_capacity: Annotated[
        bool,
        Option(
            "Let both directions of an undirected link together fit its capacity.",
            switch,
            default=False,
            panel="Capacities",
        ),
    ]
    staleness: Annotated[
        int | None,
        Option(
            "Let each actor act on the others' flows as it read them N of its own steps ago.",
            partial(whole, least=0, most=MOST_STALENESS),
            "N",
            0,
            "Asynchrony",
        ),
    ]
    activity: Annotated[
        float | None,
        Option("Let each agent take part in a step with this probability.", fraction, "P", 1.0, "Asynchrony"),
    ]
    drift: Annotated[
        float | None,
        Option("Spread the actors' speeds over this factor.", _check_drift, "X", 1.0, "Asynchrony"),
    ]
