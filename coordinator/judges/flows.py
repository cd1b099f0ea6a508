"""What the judges share whose objective's entries are commodities' flows."""

from typing import Any, NamedTuple

import numpy as np

from agents.job import Job
from agents.load_rule import LoadRule
from billboard.board import Entry, View
from billboard.codec import encode
from coordinator.judges.base import Entries, Finding, Judge
from flowmodel.arrays import Floats
from flowmodel.paths import Paths, joined


class Checked(NamedTuple):
    data: Entry
    state: Any
    """None if the entry is not valid."""
    loads: Floats


class FlowJudge(Judge):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        assert isinstance(self._any_rule, LoadRule)
        self._flows: LoadRule[Any] = self._any_rule
        self._network = job.problem.network
        self._checked: dict[int, Checked] = {}

    def mended(self, view: View, entries: Entries) -> Entries:
        whole, reading = dict(entries), self._read(view)
        for slot, entry in enumerate(self._check(entries)):
            if entry.state is None:
                state = self._flows.rebuilt(slot, entry.data.decoded(), reading)
                whole[slot] = Entry(encode(self._flows.entry(slot, state)))
        return whole

    def paths(self, finding: Finding) -> Paths:
        """The flows of a complete finding."""
        checked = self._check(finding.entries)
        return joined([self._flows.paths(slot, entry.state) for slot, entry in enumerate(checked)])

    def _totals(self, entries: Entries) -> tuple[Floats, bool]:
        """The loads of the valid entries, and whether all are."""
        checked = self._check(entries)
        loads = np.sum([entry.loads for entry in checked], axis=0)
        return loads, all(entry.state is not None for entry in checked)

    def _check(self, entries: Entries) -> list[Checked]:
        for slot in range(self.job.slots):
            data = entries.get(slot, Entry())
            if slot not in self._checked or self._checked[slot].data != data:
                state = self._flows.state(slot, data.decoded())
                loads = np.zeros(self._flows.link_count) if state is None else self._flows.loads(state)
                self._checked[slot] = Checked(data, state, loads)
        return [self._checked[slot] for slot in range(self.job.slots)]
