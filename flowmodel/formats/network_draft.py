"""The draft that every reader of networks fills in, so that all formats share checks, defaults and notes."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, quote, suggestion
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.road_cells import SILENT, Road
from flowmodel.formats.speeds import Units
from flowmodel.model.fields import UNUSED, Field
from flowmodel.model.origin import Kept, Listing

FORWARD, BOTH, BACKWARD = 1, 0, -1


class Side(NamedTuple):
    """What the input says of one direction of a link. A missing capacity or weight is None."""

    capacity: float | None
    weight: float | None = None
    road: Road = SILENT
    likely: float | None = None
    """An estimate to use if the file states no capacity."""
    closed: str = ""
    """Why the link is closed, if its status or its modes say that it is."""
    preload: float = 0.0
    modes: str = ""
    modules: tuple[tuple[float, float], ...] = ()
    """The size and the cost of each module that may be added."""


class Link(NamedTuple):
    """A row of the input, which stands for one direction or for both."""

    where: str
    id: str
    """The id, or "" if the file gives none."""
    tail: int
    head: int
    forward: Side
    backward: Side
    way: int | None = None
    """FORWARD, BACKWARD or BOTH, if the row itself says so."""
    circuit: str = ""


class NetworkDraft:
    def __init__(self, name: str, chosen: Chosen = (), undirected: bool | None = False) -> None:
        self.name, self.chosen = name, chosen
        self.graph_name = ""
        self.undirected = undirected
        """Whether links run both ways, or None for a graph that does not say."""
        self.oriented = True
        """Whether the order of a link's two nodes is the file's own, so that a direction can refer to it."""
        self.paired = False
        """Whether rows have columns for each direction."""
        self.numbers: dict[str, int] = {}
        self.positions: dict[int, tuple[float, float]] = {}
        self.links: list[Link] = []
        self.listing: Listing | None = None
        self.notes: list[str] = []
        self.fields: list[Field] = []
        self.unit: float | None = None
        """The unit of the capacities in bit/s, if the file states it."""
        self.stand_in = ""
        """What the `likely` capacities are, in words for a warning."""
        self.stand_in_unit: float | None = None
        self.gmns: Units | None = None
        """The units of a GMNS network, or None for any other."""
        self.use_groups: dict[str, list[str]] = {}
        """The uses that each name of a group stands for."""
        self.units = Units()
        """The units of the links' lengths and speeds, as far as they are known."""
        self.usual_speed: float | None = None
        """The speed of links that have none, if the format has such a default."""
        self.scale: float | None = None
        """The factor on the demands that come with the network, if its settings have one."""
        self.factors: dict[str, float] = {}
        self.time_note = ""
        self.demands: DemandDraft | None = None
        """The demands that the network's own file holds."""
        self.demand_table: Text | None = None
        """A table of demands that comes with the network, and is read if no others are given."""
        self.declared_zones: int | None = None
        self.zone_nodes: dict[str, int] = {}
        """The node of each zone, by the zone's id."""
        self.barred: list[int] | None = None
        """The nodes that paths may not pass through, or None if the input does not say."""
        self.areas: dict[str, list[int]] = {}
        """The nodes of each zone that has no centroid."""
        self.centroids: dict[str, list[int]] = {}
        """All the centroids of each zone, if any zone has several."""
        self.crs = ""
        self.geometries: Kept | None = None
        self.sids: dict[str, int] = {}
        self.sid_depths: dict[str, int] = {}
        self.movements: Kept | None = None
        self.turns: Listing | None = None

    @property
    def title(self) -> str:
        """The graph's own name, or the file's without its ending. A file called links has its folder's."""
        if self.graph_name or re.fullmatch(r"the [\w ]+", self.name):
            return self.graph_name
        path = Path(self.name.removeprefix("topohub:"))
        stem = re.sub(r"(?:[._]net|[._]links)?(?:\.[A-Za-z]\w{1,6})?(?:\.gz)?$", "", path.name)
        is_generic = stem.casefold() in ("link", "links", "edges", "net", "network")
        return path.absolute().parent.name or stem if is_generic else stem

    def add_node(self, name: str, where: str, position: tuple[object, object] | None = None) -> int:
        if not name:
            raise InputError(f"{where}: a node has no name; give it one")
        if name in self.numbers:
            raise InputError(f"{where}: node {quote(name)} is listed twice; rename or remove one")
        self.numbers[name] = len(self.numbers)
        if position is not None:
            self.place(self.numbers[name], position)  # Only drawing needs it, so a bad one is no error.
        return self.numbers[name]

    def place(self, node: int, position: tuple[object, object]) -> bool:
        """Set a node's coordinates, and return whether they are numbers."""
        try:
            x, y = (float(str(part)) for part in position)
        except ValueError:
            return False
        if math.isfinite(x) and math.isfinite(y):
            self.positions[node] = (x, y)
        return True

    def remark(self, note: str) -> None:
        self.notes.append(f"{self.name}: {note}")

    def leave_unused(self, heading: str, hint: str) -> None:
        self.fields.append(Field(self.name, heading, "", UNUSED, hint))

    def node(self, name: str, where: str) -> int:
        if name not in self.numbers:
            remedy = suggestion(name, self.numbers, "add it to the nodes or correct the name")
            raise InputError(f"{where}: node {quote(name)} is not among the nodes; {remedy}")
        return self.numbers[name]

    def add_link(self, tail: int, head: int, where: str, link_id: str, side: Side) -> None:
        self.links.append(Link(where, link_id, tail, head, side, side))
