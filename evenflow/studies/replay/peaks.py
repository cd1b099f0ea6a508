"""Each link's peak over a series: when it came, and whose traffic made it."""

import math
from itertools import zip_longest

import numpy as np

from evenflow.studies.replay import LARGEST
from evenflow.studies.tables import ROUNDING, Table, link_columns
from flowmodel.arrays import Column, Flags
from flowmodel.graph.shares import link_shares
from flowmodel.model.network import Network
from flowmodel.results.folder import ECMP_FLOW
from flowmodel.results.result import Outcome

DISCARDED = 0.05
"""As in billing, the 95th percentile is the highest utilization once this share of the steps is discarded."""


class LinkPeaks:
    def __init__(self, network: Network, steps: int, limit: float) -> None:
        self._network, self._limit, self._steps, links = network, limit, 0, len(network.ids)
        self._highest = np.full((math.floor(DISCARDED * steps) + 1, links), -1.0)
        """Each link's highest utilizations so far, in no order."""
        self._over = np.zeros(links, np.int64)
        self._columns: dict[str, Column] = {"peak": np.full(links, -1.0), "at": np.full(links, "", object)}
        self._users: dict[str, Column] = {}
        for rank in LARGEST:
            self._users |= {
                f"demand_{rank}": np.full(links, "", object),
                f"flow_{rank}": np.full(links, np.nan),
            }
        self._ecmp: dict[str, Column] = {}

    def add(self, name: str, outcome: Outcome) -> None:
        network = outcome.problem.network
        utilization = network.utilization(outcome.loads)
        lowest = self._highest.argmin(axis=0), np.arange(len(utilization))
        self._highest[lowest] = np.maximum(self._highest[lowest], utilization)
        self._over += utilization > self._limit * (1 + ROUNDING)
        self._steps += 1
        if (higher := utilization > self._columns["peak"]).any():
            self._columns["peak"][higher], self._columns["at"][higher] = utilization[higher], name
            self._name_users(outcome, higher)
        if ECMP_FLOW in outcome.by_link:
            utilization = network.utilization(outcome.by_link[ECMP_FLOW])
            peak = self._ecmp.setdefault("ecmp_peak", np.full(len(utilization), -1.0))
            self._ecmp.setdefault("ecmp_at", np.full(len(peak), "", object))[utilization > peak] = name
            np.maximum(peak, utilization, out=peak)

    def table(self) -> Table:
        p95 = np.sort(self._highest, axis=0)[-1 - math.floor(DISCARDED * self._steps)]
        figures = {**self._columns, "p95": p95, "steps_over": self._over}
        return link_columns(self._network) | figures | self._users | self._ecmp

    def _name_users(self, outcome: Outcome, links: Flags) -> None:
        problem, shares = outcome.problem, link_shares(outcome.problem, outcome.paths)
        for link in np.flatnonzero(links).tolist():
            cells = slice(*shares.indptr[link : link + 2])
            users = shares.indices[cells]
            flows = shares.data[cells] * problem.demands.amount[users]
            order = [at for at in np.argsort(-flows, kind="stable")[: len(LARGEST)] if flows[at] > 0]
            for rank, at in zip_longest(LARGEST, order):
                self._users[f"demand_{rank}"][link] = "" if at is None else problem.label(users[at])
                self._users[f"flow_{rank}"][link] = np.nan if at is None else flows[at]
