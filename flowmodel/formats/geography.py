"""Where on the earth a network's links lie."""

import contextlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import decode_text
from flowmodel.model.network import Network
from flowmodel.model.origin import DEGREES
from flowmodel.model.problem import Problem

TOWN, REGION = 0.25, 3.0
"""Coordinates of no stated system are degrees if they span at most TOWN, or REGION without any lengths."""
PER_DEGREE = ((25.0, 400.0), (25e3, 1.2e6))
"""They are degrees too if a degree is about this long: in kilometres or miles, or else in metres or feet."""
BEYOND_AREA = 3.0
"""A network is warned of if it lies this many degrees outside the area that its system is meant for."""
ASTRAY = 0.25
"""A link's geometry is not used if it ends this share of the network's span from the link's nodes."""
DECIMALS = 8
GEOMETRY = ("geometry_id", "geometry")
_LINE = re.compile(r"(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING[\sZM]*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)

Line = Floats | None
"""A row of x and y for each point of a link, from its source to its target. It is None if that is unknown."""


class Placement(NamedTuple):
    to_degrees: Callable[[Floats], Floats] | None
    """It is None if the links cannot be placed."""
    warnings: tuple[str, ...] = ()


def crs_named(name: str) -> Any:
    """Return a geographic or projected reference system, or None if the name is of neither."""
    import pyproj

    if not re.search("[0-9]", name):  # PROJ would find some system for nearly any word.
        return None
    with contextlib.suppress(pyproj.exceptions.CRSError, UnicodeError):
        crs = pyproj.CRS.from_user_input(name.strip().removeprefix("+init="))
        return crs if crs.is_geographic or crs.is_projected else None
    return None


def placement_of(problem: Problem) -> Placement:
    """Find how the coordinates become longitudes and latitudes, or say why they do not."""
    network, given = problem.network, problem.reading.options.get("crs")
    points, name = _points_of(network), given or network.origin.crs
    if points is None:
        return Placement(None, ("most nodes have no coordinates; give them with --nodes",) * bool(given))
    if name == DEGREES and _in_range(points):
        return Placement(lambda line: line)
    crs = crs_named(name) if name else None
    if crs is not None and _in_range(placed := (project := _projection(crs))(points)):
        area, (x, y) = crs.area_of_use, np.median(placed, axis=0)
        outside = (
            area
            and area.west < area.east
            and max(area.west - x, x - area.east, area.south - y, y - area.north)
        )
        warning = (
            f"the network lies at {x:.3f}, {y:.3f}, outside the area of {quote(name)}; check that with --crs"
        )
        return Placement(project, (warning,) * bool((outside or 0.0) > BEYOND_AREA))
    if name and (crs is not None or not _look_like_degrees(network, points)):
        why = "is unknown" if crs is None else "does not fit the coordinates"
        return Placement(None, (f"the reference system {quote(name)} {why}; name the right one with --crs",))
    if _look_like_degrees(network, points):
        return Placement(lambda line: line)
    return Placement(
        None,
        ("the coordinates are not plainly degrees; name their reference system with --crs, as in EPSG:4326",),
    )


def lines_on_earth(problem: Problem) -> list[Line]:
    """Return each link's longitudes and latitudes: those of its geometry, or else of its two nodes."""
    network, to_degrees = problem.network, placement_of(problem).to_degrees
    lines, place = _geometries(network), _places(network)
    span = float(np.ptp(known, axis=0).max()) if len(known := place[~np.isnan(place[:, 0])]) else 0.0
    for link, (line, ends) in enumerate(
        zip(lines, place[np.column_stack([network.tail, network.head])], strict=True)
    ):
        if not np.isnan(ends).any():
            ways = [] if line is None else [line, line[::-1]]
            line = min(ways, key=lambda way: np.abs(way[[0, -1]] - ends).sum(), default=ends)
            lines[link] = line if np.abs(line[[0, -1]] - ends).max() <= ASTRAY * span else ends
    drawn = [line for line in lines if line is not None]
    if to_degrees is None or not drawn:
        return [None] * len(lines)
    placed = iter(np.split(to_degrees(np.vstack(drawn)), np.cumsum([len(line) for line in drawn])))
    found = (None if line is None else next(placed) for line in lines)
    return [line if line is not None and _in_range(line) else None for line in found]


def _places(network: Network) -> Floats:
    """Return the nodes' coordinates, with NaN where they are not known. (0, 0) is how files say so."""
    if network.position is None:
        return np.full((len(network.nodes), 2), np.nan)
    known = np.asarray(np.isfinite(network.position).all(axis=1) & network.position.any(axis=1))
    return np.where(known[:, None], network.position, np.nan)


def _points_of(network: Network) -> Floats | None:
    """Return the places of most nodes, or else a point of each of most links."""
    place = _places(network)
    if 2 * len(known := place[~np.isnan(place[:, 0])]) > len(place):
        return known
    starts = [line[0] for line in _geometries(network) if line is not None]
    return np.array(starts) if 2 * len(starts) > len(network.ids) else None


def _in_range(points: Floats) -> bool:
    return bool((np.abs(points) <= (180, 90)).all())


def _look_like_degrees(network: Network, points: Floats) -> bool:
    """Whole numbers are taken for the cells of a drawing."""
    if not _in_range(points) or not (points % 1).any():
        return False
    span, place = np.ptp(points, axis=0).max(), _places(network)
    apart = np.hypot(*(place[network.head] - place[network.tail]).T)
    length = np.zeros(len(apart)) if network.roads is None else network.roads.length
    if not (measured := (apart > 0) & (length > 0)).any():
        return bool(span <= REGION)
    per_degree = np.median(length[measured] / apart[measured])
    return bool(span <= TOWN) or any(low <= per_degree <= high for low, high in PER_DEGREE)


def _projection(crs: Any) -> Callable[[Floats], Floats]:
    def project(points: Floats) -> Floats:
        from pyproj import Transformer, exceptions, network

        fetches = network.is_network_enabled()
        network.set_network_enabled(False)  # PROJ could otherwise download grids.
        try:
            placed = Transformer.from_crs(crs, DEGREES, always_xy=True).transform(*points.T.tolist())
        except exceptions.ProjError:
            return np.full(points.shape, np.inf)
        finally:
            network.set_network_enabled(fetches)
        return np.round(np.column_stack(placed), DECIMALS)

    return project


def _geometries(network: Network) -> list[Line]:
    """Return the lines that the input gives. The way back along a two-way link has its line reversed."""
    origin, found = network.origin, list[Line]([None] * len(network.ids))
    if origin.listing is None or not origin.listing.headings(GEOMETRY):
        return found
    shared = dict[str, str]()
    if origin.geometries is not None:
        with contextlib.suppress(InputError):  # Straight lines will do.
            table = Table(parse_grid(decode_text(*origin.geometries, None), GEOMETRY), GEOMETRY)
            shared = dict(zip(*map(table.cells, GEOMETRY), strict=True))
    lines = [
        _line_in(str(row.get("geometry") or shared.get(str(row.get("geometry_id")), "")))
        for _, row in origin.listing.rows(GEOMETRY)
    ]
    for link, row in enumerate(origin.rows):
        is_back, line = link > 0 and origin.rows[link - 1] == row, lines[row]
        found[link] = line[::-1] if is_back and line is not None else line
    return found


def _line_in(text: str) -> Line:
    """Parse a line in well-known text. The parts of a MULTILINESTRING are joined."""
    if (found := _LINE.fullmatch(text)) is None:
        return None
    try:
        points = np.array([point.strip(" ()").split()[:2] for point in found[1].split(",")], np.float64)
    except ValueError:
        return None
    return points if len(points) > 1 and points.shape[1] == 2 and np.isfinite(points).all() else None
