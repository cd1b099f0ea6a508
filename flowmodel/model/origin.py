"""What reading leaves beside a problem: the rows as they were given, and facts that no agent needs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from flowmodel.arrays import Flags, Floats
from flowmodel.model.fields import Field

DEGREES = "OGC:CRS84"
"""Longitude and latitude on WGS 84, as GeoJSON has them."""


class Listing(Protocol):
    """Links or demands as they were given, with the columns that only some objectives read."""

    @property
    def name(self) -> str: ...

    def rows(self, columns: Sequence[str]) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield each row's location and its cells in those columns. An absent cell is missing, "" or None."""

    def headings(self, columns: Sequence[str]) -> list[str]:
        """Return what the input calls those of the columns that it has."""


class Maintenance(NamedTuple):
    """What --down and --drain took out of service, and the network's capacities and zones without that."""

    names: tuple[str, ...]
    capacity: Floats
    zones: Flags | None


class Kept(NamedTuple):
    """A file that only some objectives parse."""

    name: str
    data: bytes


class Origin(NamedTuple):
    """Metadata collected while reading a network. Agents need none of it."""

    notes: tuple[str, ...] = ()
    """The assumptions made while reading the network."""
    unit: float | None = None
    """The unit of the capacities in bit/s, if the file states it."""
    declared_zones: int | None = None
    listing: Listing | None = None
    rows: Sequence[int] = ()
    """Each link's row in the listing. The two directions of an undirected link share one."""
    fields: tuple[Field, ...] = ()
    chosen: Sequence[tuple[str, str]] = ()
    """The user's choices of columns, which hold for the demands too."""
    plain_ids: Sequence[str] = ()
    """The ids that the links would have if the input gave none."""
    circuits: Sequence[str] = ()
    """Each link's circuit, or "" if the input gives none."""
    zone_nodes: Mapping[str, int] = {}
    """The node of each zone, by the zone's id. Paths may pass through those that are not in `zones`."""
    zones_settled: bool = False
    """Whether the input or an option says which nodes paths may pass through."""
    areas: Mapping[str, Sequence[int]] = {}
    """The nodes of each zone that has no centroid, by the zone's id."""
    modes: Sequence[str] = ()
    """What each link's cell of modes says."""
    for_cars: Sequence[bool] = ()
    """Whether those modes admit cars."""
    order: Sequence[tuple[str, str]] = ()
    """The user's list of names for a matrix that has no labels, each with its location."""
    sids: Mapping[str, int] = {}
    """The index of each router's prefix SID, by the router's name."""
    maintenance: Maintenance | None = None
    sid_depths: Mapping[str, int] = {}
    """The maximum SID depth of each router that states one, by the router's name."""
    modules: Sequence[tuple[tuple[float, float], ...]] = ()
    """The size and the cost of each module that the input offers for each link."""
    unbuilt: Sequence[int] = ()
    """The links in service that have no capacity yet: they state 0, or a module of theirs stands in."""
    movements: Kept | None = None
    """The movement.csv of a GMNS folder."""
    turns: Listing | None = None
    """The table of --turns."""
    connectors: int = 0
    """How many links, the last ones, were added to join the `areas` to their nodes. They have no `rows`."""
    aliases: Mapping[str, int] = {}
    """The node that stands for each further centroid of a zone, by that centroid's name."""
    crs: str = ""
    """The coordinates' reference system, if the input states it."""
    geometries: Kept | None = None
    """The geometry.csv of a GMNS folder."""
    name: str = ""
    """What pages call the network."""
