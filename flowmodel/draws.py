"""Random numbers for kernels: Park and Miller's generator, which is the same compiled and interpreted."""

import numpy as np

from flowmodel.arrays import Longs
from flowmodel.compiled import inlined

MODULUS, MULTIPLIER = 2**31 - 1, 48271


def seeded(*keys: int) -> Longs:
    """Return a generator's state, as an array of one element."""
    return np.random.default_rng(keys).integers(1, MODULUS, 1)


@inlined
def uniform(state: Longs) -> float:
    """Draw a number strictly between 0 and 1."""
    state[0] = state[0] * MULTIPLIER % MODULUS
    return float(state[0] / MODULUS)


@inlined
def below(state: Longs, count: int) -> int:
    """Draw a whole number from 0 to `count` − 1."""
    return int(uniform(state) * count)
