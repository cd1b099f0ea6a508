import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowmodel.flows.penalty import SLACK_STIFFNESS, Terms, float_level, penalty_prices, penalty_table
from flowmodel.flows.pricing import Curves, link_state_at


def test_with_no_barrier_the_price_is_the_multiplier_plus_the_overload_and_never_negative():
    terms = Terms(np.full(3, 10.0), np.full(3, 10.0), np.full(3, 0.1), 1.0, 4 / (1 + SLACK_STIFFNESS), 0.0)
    link_state = link_state_at(
        Curves(penalty=penalty_table(np.full(3, 0.5), terms)), np.array([2.0, 10.0, 12.0])
    )
    assert link_state.price == pytest.approx([0.1, 0.6, 1.0])
    assert link_state.slope == pytest.approx([0.0, 0.2, 0.2])


@given(st.integers(0, 10**6))
def test_at_the_balanced_level_the_prices_are_a_certificate(seed):
    draw = np.random.default_rng(seed)
    (multiplier, capacity), (stiffness, barrier) = (10 ** draw.uniform(-3, 2, size) for size in ((2, 20), 2))
    multiplier[draw.random(20) < 0.5], capacity[0] = 0.0, 0.0
    multiplier[1] += 0.01
    multiplier, loads = multiplier / (multiplier @ capacity), capacity * draw.random(20)
    terms = Terms(np.zeros(20), capacity, np.zeros(20), 1.0, stiffness, barrier * 1e-6, floats=True)
    float_level(table := penalty_table(multiplier, terms), multiplier, capacity, np.ones(20), loads)
    price = penalty_prices(table, loads)
    assert price.min() >= 0
    assert price[0] == 0
    assert price @ capacity == pytest.approx(1, rel=1e-8)
