"""Links as GeoJSON, for a GIS."""

import contextlib
import json
from collections.abc import Mapping, Sequence

import numpy as np

from flowmodel.arrays import Column
from flowmodel.formats.geography import Line, lines_on_earth
from flowmodel.results.folder import GEOJSON
from flowmodel.results.result import Outcome
from flowmodel.results.tables import rows_of


def lines_of(outcome: Outcome) -> list[Line]:
    """Return each link's line. A result that was read back has only its own file to tell them."""
    with contextlib.suppress(KeyError, TypeError, ValueError, RecursionError):
        shapes = [feature["geometry"] for feature in json.loads(outcome.attachments[GEOJSON])["features"]]
        if len(shapes) == len(outcome.problem.network.ids):
            return [shape and np.array(shape["coordinates"], np.float64) for shape in shapes]
    return lines_on_earth(outcome.problem)


def geojson_text(outcome: Outcome) -> str:
    network, names = outcome.problem.network, np.array(outcome.problem.network.nodes, object)
    naming = {"link": np.arange(len(network.ids)), "id": np.array(network.ids, object)}
    ends = {"source": names[network.tail], "target": names[network.head]}
    return features_text(lines_of(outcome), {**naming, **ends, **outcome.link_figures()})


def features_text(lines: Sequence[Line], columns: Mapping[str, Column]) -> str:
    """Return a feature for each line, with its row of the columns. A figure that is not finite is null."""
    finite = {
        name: np.where(np.isinf(column), np.nan, column) if column.dtype.kind == "f" else column
        for name, column in columns.items()
    }
    shapes = (
        None if line is None else {"type": "LineString", "coordinates": line.tolist()} for line in lines
    )
    features = (
        json.dumps({"type": "Feature", "geometry": shape, "properties": row})
        for shape, row in zip(shapes, rows_of(finite), strict=True)
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
