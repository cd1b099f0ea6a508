"""The demands nearest to a prior that explain some counts, and the counts that contradict each other.

The demands x minimize Σ (x log(x / prior) − x) / looseness + Σ (error / deviation)² / 2. So each is its prior
times an exponential of the counts' multipliers: it is never negative, and an empty cell stays empty. Newton's
method finds the multipliers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from flowmodel.arrays import Floats

SPREAD, POWER = 0.4, 0.5
"""A typical demand differs from its prior by about this share. Variances go as prior ^ (1 + POWER)."""
MOST_STEPS, PRECISION, MOST_SET_ASIDE = 100, 0.05, 0.1
LEAST_SHARE = 1e-9
"""A demand keeps this share of its prior, and so stays a commodity with paths."""
ALIKE, RELATED = 0.98, 0.25
"""Counts whose residuals correlate so much cannot be told apart, and so much, bear on each other."""


class Noise(NamedTuple):
    """How wrong counts may be, in multiples of each one's `scale`."""

    scale: Floats
    least: float
    gross: float
    """A contradiction beyond this is no noise."""


class Response(NamedTuple):
    """How counts change with the demands: by `mixing @ shares`, or by `shares` alone."""

    shares: Any
    mixing: Floats | None = None

    def of(self, amounts: Floats) -> Floats:
        return np.asarray(
            self.shares @ amounts if self.mixing is None else self.mixing @ (self.shares @ amounts)
        )

    def back(self, by_count: Floats) -> Floats:
        return np.asarray((by_count if self.mixing is None else by_count @ self.mixing) @ self.shares)

    def covariance(self, variances: Floats) -> Floats:
        found = (self.shares @ sparse.diags_array(variances) @ self.shares.T).toarray()
        return np.asarray(found if self.mixing is None else self.mixing @ found @ self.mixing.T)


class Contradiction(NamedTuple):
    suspect: int
    others: list[int]
    """The counts that speak against it, the clearest first."""
    set_aside: bool
    """Whether it is plainly the wrong one, and so was not fitted."""


class Fitted(NamedTuple):
    amounts: Floats
    multipliers: Floats
    contradictions: list[Contradiction]


class _Fit:
    def __init__(self, seen: Response, counted: Floats, prior: Floats, start: Floats | None) -> None:
        self._seen, self._counted, self._prior, self.amounts = seen, counted, prior, prior
        typical = float(prior @ prior / prior.sum())
        self._looseness = SPREAD**2 * typical * np.maximum(prior / typical, 1e-4) ** POWER
        self.multipliers = np.zeros(len(counted)) if start is None else start

    def _at(self, multipliers: Floats, variance: Floats) -> tuple[Floats, float]:
        """Return the demands, and the dual's value less a constant."""
        growth = np.expm1(np.minimum(self._looseness * self._seen.back(multipliers), 200.0))
        value = (self._prior * growth / self._looseness).sum() + multipliers @ (
            variance * multipliers / 2 - self._counted
        )
        return self._prior * (1 + growth), float(value)

    def solve_linear(self, deviation: Floats) -> Floats:
        """Return the errors if demands could be negative."""
        self._factor_at(self._prior, deviation**2)
        return -(deviation**2) * self._step(self._seen.of(self._prior) - self._counted)

    def solve(self, deviation: Floats) -> Floats:
        """Find the demands, and return the errors."""
        variance, last = deviation**2, 0.0
        if self._at(self.multipliers, variance)[1] > 0:
            self.multipliers = np.zeros(len(variance))
        self.amounts, value = self._at(self.multipliers, variance)
        for _ in range(MOST_STEPS):
            slope = self._seen.of(self.amounts) + variance * self.multipliers - self._counted
            # Factoring costs far more than a step, so it waits while the steps shrink quickly.
            if not last or -(step := self._step(slope)) @ slope > last / 10:
                self._factor_at(self.amounts, variance)
                step = self._step(slope)
            if (np.abs(slope) <= PRECISION * deviation).all():
                break
            last = float(-step @ slope)
            for length in 0.5 ** np.arange(60):
                trial = self._at(self.multipliers + length * step, variance)
                if trial[1] <= value - 1e-4 * length * last + 1e-12 * abs(value):
                    break
            else:
                break
            (self.amounts, value), self.multipliers = trial, self.multipliers + length * step
        return -variance * self.multipliers

    def _factor_at(self, amounts: Floats, variance: Floats) -> None:
        curvature = self._seen.covariance(amounts * self._looseness)
        curvature[np.diag_indices(len(variance))] = curvature.diagonal() * (1 + 1e-13) + variance
        self._factor = linalg.cho_factor(curvature, overwrite_a=True, check_finite=False)

    def _step(self, slope: Floats) -> Floats:
        return -np.asarray(linalg.cho_solve(self._factor, slope, check_finite=False))

    def residual_covariance(self, deviation: Floats) -> Floats:
        """Its diagonal says how far the others settle each count: 0 for not at all, and 1 for wholly."""
        return np.asarray(
            deviation[:, None] * linalg.cho_solve(self._factor, np.diag(deviation), check_finite=False)
        )


class _Doubts:
    """The counts that are not trusted."""

    def __init__(self, noise: Noise) -> None:
        self._noise, self.found = noise, list[Contradiction]()
        self.deviation, self._named = noise.least * noise.scale, np.zeros(len(noise.scale), np.bool_)
        self.level = 0.0
        """The noise of the others."""

    def find(self, fit: _Fit, solve: Callable[[Floats], Floats]) -> None:
        """Name the most surprising count, and fit again, until what is left is noise."""
        noise, named = self._noise, self._named
        while True:
            error, covariance = solve(self.deviation) / noise.scale, fit.residual_covariance(self.deviation)
            settled = np.maximum(covariance.diagonal(), 1e-12)
            surprise = np.abs(error) / np.sqrt(settled) * ~named
            worst = int(surprise.argmax())
            if surprise[worst] <= noise.gross or len(self.found) > 2 + MOST_SET_ASIDE * len(error):
                self.level = float(np.sqrt((error[~named] ** 2).sum() / max(settled[~named].sum(), 1.0)))
                return
            bearing = np.abs(covariance[worst]) / np.sqrt(settled * settled[worst]) * ~named
            bearing[worst] = 0.0
            related = np.count_nonzero(bearing > RELATED * max(bearing.max(), 0.1))
            others, plain = (
                np.argsort(-bearing, kind="stable")[:related].tolist(),
                bool(bearing.max() < ALIKE),
            )
            self.found.append(Contradiction(worst, others, plain))
            # Counts that cannot be told apart are all trusted less, so that they do not disturb the others.
            blamed = np.append(np.flatnonzero(bearing >= ALIKE), worst)
            self.deviation[blamed] = (
                1e4 * noise.scale.max() if plain else surprise[worst] * noise.scale[blamed]
            )
            named[blamed] = True

    def loosened(self) -> Floats:
        return np.maximum(self.deviation, self.level * self._noise.scale)


def nearest(
    seen: Response, counted: Floats, prior: Floats, noise: Noise, start: Floats | None = None
) -> Fitted:
    """The noise is found from what no demands could explain.

    A counter that is stuck at 0 would empty many cells and so incriminate others. So the first look for
    contradictions lets demands be negative.
    """
    fit, doubts = _Fit(seen, counted, prior, start), _Doubts(noise)
    doubts.find(fit, fit.solve_linear)
    doubts.find(fit, fit.solve)
    if doubts.level > 2 * noise.least:
        fit.solve(doubts.loosened())
    return Fitted(np.maximum(fit.amounts, LEAST_SHARE * prior), fit.multipliers, doubts.found)
