"""A result's links as GeoJSON, for a GIS."""

import json
import math

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.model.network import Network
from flowmodel.results.result import Outcome


def places_on_earth(network: Network) -> Floats | None:
    """Return the nodes' longitudes and latitudes, with NaN where unknown, or None if they are not such.

    Whole numbers are taken for the cells of a drawing, and (0, 0) for a place that is not known.
    """
    if network.position is None:
        return None
    known = np.asarray(np.isfinite(network.position).all(axis=1) & network.position.any(axis=1))
    given = network.position[known]
    if 2 * known.sum() <= len(known) or (np.abs(given) > (180, 90)).any() or not (given % 1).any():
        return None
    return np.where(known[:, None], network.position, np.nan)


def geojson_text(outcome: Outcome) -> str:
    """Return a straight line for each link, or none if an end has no place, with its columns."""
    network, place = outcome.problem.network, places_on_earth(outcome.problem.network)
    assert place is not None
    columns = {name: column.tolist() for name, column in outcome.link_figures().items()}
    features = []
    for link, ends in enumerate(network.ends()):
        line = place[list(ends)]
        figures = {
            name: column[link] if math.isfinite(column[link]) else None for name, column in columns.items()
        }
        names = {
            "link": link,
            "id": network.ids[link],
            "source": network.nodes[ends[0]],
            "target": network.nodes[ends[1]],
        }
        geometry = None if np.isnan(line).any() else {"type": "LineString", "coordinates": line.tolist()}
        features.append(json.dumps({"type": "Feature", "geometry": geometry, "properties": names | figures}))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
