"""Choosing modules under the cuts so far, with HiGHS. Any cost that it proves is a bound for every plan."""

from concurrent.futures import Future
from threading import Event, Thread
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from evenflow.studies.upgrade.cuts import TOLERANCE, Cuts
from evenflow.studies.upgrade.offers import Offers
from flowmodel.arrays import Floats
from flowmodel.flows.lp import run, solver_for

MOST_ROUNDED, MOST_TRIED, MOST_DIVISORS = 60, 3000, 4


class Choice(NamedTuple):
    counts: Floats | None
    bound: float


class Master:
    def __init__(self, offers: Offers) -> None:
        self._offers, self._rows, self._needs = offers, list[Any](), list[Floats]()
        self._unit, self._money = float(np.median(offers.sizes[:, 0])), float(np.median(offers.costs[:, 0]))
        self._relaxed, self._stop = self._solver(), Event()
        self._thread: Thread | None = None

    def add(self, cuts: Cuts) -> None:
        proven = cuts.some(cuts.proven)
        self._add(self._by_module(proven.rows) / self._unit, proven.need / self._unit * (1 - TOLERANCE / 10))

    def relaxed(self) -> tuple[Floats, float]:
        """Return the cheapest counts if they need not be whole, and their cost."""
        counts = np.maximum(run(self._relaxed).col_value, 0.0).reshape(self._offers.sizes.shape)
        return counts, self._offers.cost(counts)

    def round_cuts(self, cuts: Cuts, counts: Floats) -> int:
        """Add the mixed-integer roundings of these cuts that the counts break most. Return their number."""
        slack = cuts.rows @ self._offers.added(counts) - cuts.need
        near = np.flatnonzero((slack < self._offers.sizes.max()) & cuts.proven)
        cuts = cuts.some(near[np.argsort(slack[near])[:MOST_TRIED]])
        rows, found = self._by_module(cuts.rows), []
        sizes, frequency = np.unique(self._offers.sizes[self._offers.sizes > 0], return_counts=True)
        for size in sizes[np.argsort(-frequency)[:MOST_DIVISORS]]:
            need = cuts.need * (1 - TOLERANCE) / size
            whole, part = np.divmod(rows / size, 1.0)
            rounded = whole + np.minimum(part / np.maximum(need % 1, 1e-3)[:, None], 1.0)
            need = np.where(need % 1 < 1e-3, 0.0, np.ceil(need))
            depth = (need - rounded @ counts.ravel()) / np.maximum(np.linalg.norm(rounded, axis=1), 1e-9)
            deepest = np.argsort(-depth)[:MOST_ROUNDED]
            found.append(deepest := deepest[depth[deepest] > 0.01])
            self._add(rounded[deepest], need[deepest])
        return sum(map(len, found))

    def choose(self, start: Floats | None, gap: float, seconds: float) -> Future[Choice]:
        """Look for the cheapest whole counts in a thread of its own, until `stop` is called."""
        solver, future, shape = self._solver(), Future[Choice](), self._offers.sizes.shape
        every = np.arange(self._offers.sizes.size, dtype=np.int32)
        solver.changeColsIntegrality(len(every), every, np.ones(len(every), np.uint8))
        for option, value in (("mip_rel_gap", gap / 2), ("mip_abs_gap", 0.0), ("time_limit", seconds)):
            solver.setOptionValue(option, value)
        solver.setOptionValue("mip_feasibility_tolerance", TOLERANCE / 10)
        if start is not None:
            solver.setSolution(len(every), every, start.ravel())
        solver.cbMipInterrupt.subscribe(lambda event: event.interrupt() if self._stop.is_set() else None)

        def solve() -> None:
            try:
                solver.run()
                info = solver.getInfo()
                found = info.primal_solution_status == highspy.kSolutionStatusFeasible
                counts = np.rint(solver.getSolution().col_value).reshape(shape) + 0.0 if found else None
                bound = info.mip_dual_bound * self._money
                future.set_result(Choice(counts, bound if np.isfinite(bound) else 0.0))
            except BaseException as error:
                future.set_exception(error)

        self._thread = Thread(target=solve, name="evenflow-master")
        self._thread.start()
        return future

    def stop(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()

    def _by_module(self, rows: Floats) -> Floats:
        return (rows[:, :, None] * self._offers.sizes).reshape(len(rows), self._offers.sizes.size)

    def _add(self, rows: Floats, need: Floats) -> None:
        if len(need):
            self._rows.append(matrix := sparse.csr_array(rows))
            self._needs.append(need)
            free = np.full(len(need), np.inf)
            self._relaxed.addRows(
                len(need), need, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
            )

    def _solver(self) -> highspy.Highs:
        sizes, need = self._offers.sizes.ravel(), np.concatenate([[], *self._needs])
        matrix = sparse.vstack([sparse.csr_array((0, len(sizes))), *self._rows])
        costs, most = self._offers.costs.ravel() / self._money, np.where(sizes > 0, np.inf, 0.0)
        return solver_for(matrix, costs, most, need, np.full(len(need), np.inf))
