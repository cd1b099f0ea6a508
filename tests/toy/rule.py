from agents.base.path_rule import PathRule
from tests.toy.columns import fees


class Cheapest(PathRule):
    """Repair puts flow that has no path on the cheapest one, which is all that there is to do."""

    def repair_prices(self, totals):
        return fees(self.network, self.job.tuning.options["surcharge"])

    def entry(self, slot, state):
        return self.routing_entry(slot, state)

    def state_of(self, routing, entry):
        return routing

    def routing_of(self, state):
        return state

    def step(self, slot, state, reading):
        return None

    def settled(self, reading):
        return not self.incomplete(reading)
