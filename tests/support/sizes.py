"""Cases of benchmark size. They are marked `large`, and `make bench` runs them."""

import pytest


def large_but(cases, *kept):
    """Return the cases for `parametrize`, with all but the kept ones marked as large."""
    return [
        pytest.param(
            *case if isinstance(case, tuple) else [case], marks=[] if case in kept else pytest.mark.large
        )
        for case in cases
    ]
