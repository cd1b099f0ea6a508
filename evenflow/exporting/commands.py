"""What each router is to be told, as the plain values that a template gets."""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from evenflow.studies.tune.steps import Step
from flowmodel.errors import InputError, quote
from flowmodel.formats.routers import Inventory
from flowmodel.model.network import Network

OSPF_MOST, LONGEST_NAME = 65535, 24
Change = dict[str, Any]


class Script(NamedTuple):
    """One router's changes, in the order to push them, and those that undo them."""

    push: list[Change]
    rollback: list[Change]


def plain_names(names: Sequence[str]) -> list[str]:
    """Return names that are safe in a command and in a file's name, and differ even if case is ignored."""
    found, taken = list[str](), set[str]()
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("._-")[:LONGEST_NAME] or "router"
        while plain.lower() in taken or plain.lower().endswith("rollback"):
            plain += f"_{len(found)}"
        taken.add(plain.lower())
        found.append(plain)
    return found


class Scripts:
    def __init__(self, network: Network, inventory: Inventory, protocol: str) -> None:
        self._network, self._inventory, self._protocol = network, inventory, protocol
        self.names = plain_names(network.nodes)

    def of(self, steps: Sequence[Step]) -> dict[int, Script]:
        """Return the script of each router that has something to do."""
        scripts = defaultdict[int, Script](lambda: Script([], []))
        for number, step in enumerate(steps, 1):
            for router, push, rollback in self._policy(step) if step.pair else self._weights(step):
                scripts[router].push.append({"step": number, **push})
                scripts[router].rollback.insert(0, {"step": number, **rollback})
        return dict(scripts)

    def _policy(self, step: Step) -> Iterator[tuple[int, Change, Change]]:
        assert step.pair is not None
        source, target = step.pair
        if (depth := self._inventory.depth(source)) is not None and step.new and len(step.new) >= depth:
            ends = " > ".join(quote(self._network.nodes[end]) for end in step.pair)
            raise InputError(
                f"the policy {ends} needs {len(step.new) + 1} labels, and its router's maximum SID depth is"
                f" {depth}; plan again with --max-segments {depth}"
            )
        old, new = (
            self._segment_list(source, each, target) if each else None for each in (step.old, step.new)
        )
        both = {"kind": "policy", "target": self.names[target], "endpoint": self._inventory.loopback(target)}
        yield (
            source,
            {**both, "segment_list": new, "obsolete": None},
            {**both, "segment_list": old, "obsolete": new},
        )

    def _segment_list(self, source: int, waypoints: list[int], target: int) -> dict[str, Any]:
        """Each label is read by the router at which its segment begins. A list is named by its labels."""
        labels = [self._inventory.label(end, start) for start, end in pairwise([source, *waypoints, target])]
        name = f"EF-{self.names[target]}-{zlib.crc32(repr(labels).encode()):08x}"
        return {"name": name, "labels": labels, "waypoints": [self.names[each] for each in waypoints]}

    def _weights(self, step: Step) -> Iterator[tuple[int, Change, Change]]:
        for link in step.links:
            if self._protocol == "ospf" and (highest := max(*step.old, *step.new)) > OSPF_MOST:
                raise InputError(
                    f"{self._network.label(link)} has the weight {highest:,}, and OSPF allows {OSPF_MOST:,};"
                    " pass --protocol isis, or plan again with the routers' own --weights"
                )
            neighbor, interface = self.names[self._network.head[link]], self._inventory.interface(link)
            both = {"kind": "weight", "neighbor": neighbor, "interface": interface}
            yield (
                int(self._network.tail[link]),
                {**both, "weight": step.new[0]},
                {**both, "weight": step.old[0]},
            )
