"""What a file says about its links' travel times."""

from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats, Indices, Ints

FORMS = ("bpr", "polynomial", "mm1", "conical", "akcelik", "bpr2")
UNSTATED, BPR, POLYNOMIAL, MM1, CONICAL, AKCELIK, BPR2 = range(-1, len(FORMS))
STAYING = len(FORMS)
"""The form of a link for staying at home, which no file can name."""
TIME_OPTIONS = ("latency", "toll_factor", "distance_factor", "classes", "free_speed")
"""The read options that only travel times and costs need."""
KNEE = 0.999
"""The utilization beyond which an M/M/1 delay follows its tangent, so that every flow has a finite time."""
RAMP = 1e-3
"""The slope of a BPR2 time doubles at capacity. In a marginal cost it does so over this much utilization, so
that a link which is just full has a price that balances its paths."""
SLIVER = 1e-5
"""The integrals of a link's time up to its preload and beyond it nearly cancel if its flow is under this
share of the preload. Simpson's rule then gives their difference."""


class Roads(NamedTuple):
    """Each link's travel time parameters, NaN or UNSTATED where the file has none.

    At flow x, with v = x / capacity, a link takes

    BPR         free_flow_time × (1 + b × v ^ power)
    BPR2        the same, with twice the power where v > 1
    CONICAL     free_flow_time × (2 + √(b² (1 − v)² + power²) − b (1 − v) − power)
    AKCELIK     free_flow_time + length × b × (v − 1 + √((v − 1)² + tau × v / capacity))
    POLYNOMIAL  Σ coefficients[k] × x ^ k
    MM1         free_flow_time + 1 / (capacity − x)
    STAYING     free_flow_time × (1 − v) ^ −power, and its tangent where v > b

    and costs that time + toll_factor × toll + distance_factor × length.
    """

    form: Ints
    free_flow_time: Floats
    b: Floats
    power: Floats
    length: Floats
    toll: Floats
    tau: Floats
    coefficients: Floats
    """The rows of `polynomials`, concatenated."""
    toll_factor: float = 0.0
    distance_factor: float = 0.0
    flaw: str = ""
    """The error message for the first invalid cell. Only objectives that need travel times raise it."""
    note: str = ""
    """How the times were worked out, if the file does not state them."""

    @property
    def polynomials(self) -> Floats:
        return self.coefficients.reshape(len(self.form), -1 if len(self.form) else 1)

    @property
    def surcharge(self) -> Floats:
        """What each link costs beyond its time."""
        return self.toll_factor * self.toll + self.distance_factor * self.length

    @property
    def states_times(self) -> bool:
        return bool(np.all((self.form != UNSTATED) | ~np.isnan(self.free_flow_time)))

    def take(self, links: Indices) -> "Roads":
        columns = {name: getattr(self, name)[links] for name in ("form", *NUMBERS)}
        return self._replace(**columns, coefficients=self.polynomials[links].ravel())


NUMBERS = ("free_flow_time", "b", "power", "length", "toll", "tau")


def silent_roads(links: int) -> Roads:
    time, b, power, length, toll, tau = np.full((len(NUMBERS), links), np.nan)
    return Roads(np.full(links, UNSTATED, np.int32), time, b, power, length, toll, tau, np.zeros(links))


def constant_roads(time: Floats) -> Roads:
    """Return links that take these times at any flow, and have no length and no toll."""
    zeros = np.zeros(len(time))
    return Roads(np.full(len(time), BPR, np.int32), time, zeros, zeros, zeros, zeros, zeros, zeros)


def join_roads(roads: Roads, further: Roads) -> Roads:
    """Return the roads followed by further ones, whose polynomials are of no higher degree."""
    columns: dict[str, Any] = {
        name: np.append(getattr(roads, name), getattr(further, name)) for name in ("form", *NUMBERS)
    }
    terms = np.zeros((len(further.form), roads.polynomials.shape[1]))
    terms[:, : further.polynomials.shape[1]] = further.polynomials
    return roads._replace(**columns, coefficients=np.append(roads.coefficients, terms))
