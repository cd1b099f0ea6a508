import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowmodel.flows.penalty import Penalty, balanced_level, penalty_prices, penalty_table
from flowmodel.flows.pricing import Curves, market_at


def test_with_no_barrier_the_price_is_the_multiplier_plus_the_overload_and_never_negative():
    penalty = Penalty(np.full(3, 0.5), np.full(3, 2.0), np.zeros(3), np.full(3, 0.1), np.full(3, 10.0))
    market = market_at(Curves(penalty=penalty_table(penalty, 1.0)), np.array([2.0, 10.0, 12.0]))
    assert market.price == pytest.approx([0.1, 0.6, 1.0])
    assert market.slope == pytest.approx([0.0, 0.2, 0.2])


@given(st.integers(0, 10**6))
def test_at_the_balanced_level_the_prices_are_a_certificate(seed):
    draw = np.random.default_rng(seed)
    multiplier, stiffness, barrier, capacity = 10 ** draw.uniform(-3, 2, (4, 20))
    multiplier[draw.random(20) < 0.5], capacity[0] = 0.0, 0.0
    multiplier[1] += 0.01
    penalty = Penalty(multiplier / (multiplier @ capacity), stiffness, barrier * 1e-6, np.zeros(20), capacity)
    loads = capacity * draw.random(20)
    price = penalty_prices(penalty_table(penalty, balanced_level(penalty, loads)), loads)
    assert price.min() >= 0
    assert price[0] == 0
    assert price @ capacity == pytest.approx(1, rel=1e-8)
