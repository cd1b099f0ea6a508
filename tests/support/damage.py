"""Arbitrary damage to the records of a board, drawn by hypothesis."""

import math

import numpy as np
from hypothesis import strategies as st

from billboard.codec import decode, encode

numbers = st.sampled_from([math.nan, math.inf, -1.0, 0.0, 1e-300, 0.5, 3.0, 1e5, 1e11, 1e300])
anything = numbers | st.none() | st.text(max_size=2) | st.binary(max_size=2) | st.just(np.zeros(3))


def damaged(draws, data):
    record = dict(decode(data))
    if not record or draws.draw(st.integers(0, 5)) == 0:
        return draws.draw(st.binary(max_size=20))
    for key in ("edit", "tier 1"):
        if key in record:
            return encode({key: decode(damaged(draws, encode(record[key])))})
    for key in draws.draw(st.lists(st.sampled_from(sorted(record)), min_size=1, max_size=3)):
        value = record[key]
        if isinstance(value, np.ndarray) and len(value) and draws.draw(st.integers(0, 5)):
            wrong = numbers if value.dtype.kind == "f" else st.integers(-3, 40)
            record[key] = value.copy()
            record[key][draws.draw(st.integers(0, len(value) - 1))] = draws.draw(wrong)
        else:
            record[key] = draws.draw(anything)
    return encode(record)


def damage_board(draws, board):
    for table in ("entries", "postings"):
        for key, data in board.rows(table).items():
            if draws.draw(st.booleans()):
                board.set_row(table, key, damaged(draws, data))
    board.put("shared", damaged(draws, board.get("shared")))
