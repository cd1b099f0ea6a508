"""A lower bound for any plan: the highest of the least congestions of some cases."""

from concurrent.futures import Future
from threading import Thread

import numpy as np

from coordinator.objectives.congestion.certifier import least_congestion
from evenflow.studies.tune.bench import Bench
from flowmodel.arrays import Floats

GAP = 2e-4


class Bound:
    def __init__(self, bench: Bench) -> None:
        self.value, self.case, self.price = 0.0, 0, np.zeros(len(bench.network.ids))
        self._bench, self._solved = bench, set[int]()
        self._pending: Future[tuple[float, int, Floats]] | None = None

    def begin(self, peaks: Floats) -> bool:
        """Given a plan's peaks, solve beside the search the worst case that could raise the bound, if any."""
        self.wait()
        peaks = np.where(np.isin(np.arange(len(peaks)), list(self._solved)), 0.0, peaks)
        if peaks[case := int(peaks.argmax())] <= self.value * (1 + 2 * GAP):
            return False
        self._solved.add(case)
        self._pending = Future()
        Thread(target=self._solve, args=(case, self._pending), name="evenflow-bound", daemon=True).start()
        return True

    def wait(self) -> None:
        if self._pending is not None and (found := self._pending.result())[0] > self.value:
            self.value, self.case, self.price = found
        self._pending = None

    def tighten(self, peaks: Floats) -> bool:
        began = self.begin(peaks)
        self.wait()
        return began

    def _solve(self, case: int, future: Future[tuple[float, int, Floats]]) -> None:
        cases, traffic = self._bench.cases, self._bench.traffic
        try:
            problem = cases.failures[cases.failure[case]].strike(traffic.alone(cases.matrix[case]))
            found = least_congestion(problem, GAP)[1]
            future.set_result((found.bound or 0.0, case, found.price))
        except BaseException as error:
            future.set_exception(error)
