"""An actor's state under `descent`: the paths of its last search, and the split that balancing has left.

The entry holds the paths with the flows that they had before that search, and the split that it left. A
balancing step only amends the branches that differ from that split, however many paths there are. In a large
entry, a search writes only an edit of the paths.
"""

from dataclasses import dataclass

import numpy as np

from agents.descent.balance import load_change
from agents.descent.bundles import Branches, Bundles, Classes, find_bundles, spell_branches, spread_split
from flowmodel.arrays import Floats
from flowmodel.flows.routing import Routing, join_routings, link_loads
from flowmodel.model.paths import SUM_TOLERANCE
from flowmodel.parallel import in_parallel, lazy


class KnownPaths:
    """A routing with its bundles, branches and loads. Each of those is computed when first needed."""

    def __init__(
        self, routing: Routing, link_count: int, classes: Classes, base: Routing | None = None
    ) -> None:
        self.routing, self.link_count, self.classes = routing, link_count, classes
        self.base = base or routing
        """The routing that the entry holds in full. The entry's edit turns it into `routing`."""
        self.searched: Floats | None = None
        """The split that is stored with the routing, if there is one."""

    @lazy
    def bundles(self) -> Bundles:
        return find_bundles(self.routing, self.classes)

    @lazy
    def branches(self) -> Branches:
        return spell_branches(self.routing, self.bundles, self.link_count, self.classes)

    @lazy
    def loads(self) -> Floats:
        return link_loads(self.routing, self.routing.flow, self.link_count)

    @property
    def stored_split(self) -> Floats:
        return self.bundles.flow if self.searched is None else self.searched

    def accepts(self, split: Floats) -> bool:
        """Whether the split shares out exactly the flow of each bundle."""
        flow, first = self.bundles.flow, self.bundles.first[:-1]
        if len(split) != len(flow) or not np.all(
            (split >= 0) & (split < 1e300) & (flow >= 0) & (flow < 1e300)
        ):
            return False
        return np.allclose(np.add.reduceat(split, first), np.add.reduceat(flow, first), SUM_TOLERANCE, 0.0)


@dataclass(frozen=True)
class Flows:
    known: KnownPaths
    amended: Floats | None = None
    """The split after balancing, or None if it is still that of the known paths' own flows."""
    balanced: Floats | None = None
    """Where the latest step's balancing ended, if momentum may carry the next step past its own end."""

    @property
    def split(self) -> Floats:
        return self.known.bundles.flow if self.amended is None else self.amended

    def routing(self) -> Routing:
        """Return the known paths with the flows that they carry now. Some may carry none."""
        known = self.known
        if self.amended is None:
            return known.routing
        return known.routing._replace(flow=spread_split(known.routing, known.bundles, self.amended))

    def exact_loads(self) -> Floats:
        routing = self.routing()
        return link_loads(routing, routing.flow, self.known.link_count)

    @lazy
    def loads(self) -> Floats:
        """The loads of `routing`, to rounding error, at the cost of one pass over the branches."""
        known = self.known
        if self.amended is None:
            return known.loads
        change = load_change(known.branches, known.bundles.flow, self.amended, known.link_count)
        return np.maximum(known.loads + change, 0.0)


class Parts(tuple[Flows, ...]):
    """An actor's state. Each part has the commodities of some of its sources, and most actors have one."""

    __slots__ = ()

    def routing(self) -> Routing:
        return join_routings(in_parallel(Flows.routing, self))

    def loads(self) -> Floats:
        return sum((part.loads for part in self[1:]), self[0].loads)
