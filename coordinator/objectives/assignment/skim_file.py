"""The layout of skims.omx, which both writing and checking need."""

import io
from collections.abc import Iterable

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError
from flowmodel.formats.parsing.rows import MOST_CELLS
from flowmodel.model.problem import Problem

KINDS = ("time", "cost", "distance")
LOOKUP = "zone"


def skim_zones(problem: Problem) -> dict[str, int]:
    """Return the node of each zone, by its id. A network without zones has those where trips begin or end."""
    network, demands = problem.network, problem.demands
    zones = dict(network.origin.zone_nodes) or {
        network.nodes[node]: node for node in np.unique([demands.source, demands.target]).tolist()
    }
    if (cells := len(KINDS) * max(len(problem.vehicles), 1) * len(zones) ** 2) > MOST_CELLS:
        raise InputError(
            f"--skims between {len(zones):,} zones would have {cells:,} cells, over {MOST_CELLS:,};"
            " use fewer zones or classes"
        )
    return {name: zones[name] for name in sorted(zones, key=int)} if _are_numbers(zones) else zones


def matrix_names(problem: Problem) -> list[list[str]]:
    """Return the names of each class's matrices, in the order of KINDS. HDF5 takes a slash for a folder."""
    names = [each.name.replace("%", "%25").replace("/", "%2F") for each in problem.vehicles] or [""]
    return [[f"{kind}_{name}" if name else kind for kind in KINDS] for name in names]


def omx_bytes(zones: list[str], matrices: Iterable[tuple[str, Floats]]) -> bytes:
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.attrs["OMX_VERSION"], file.attrs["SHAPE"] = np.bytes_(b"0.2"), np.full(2, len(zones), np.int32)
        ids = (
            np.array(zones).astype(np.int32) if _are_numbers(zones) else np.array([z.encode() for z in zones])
        )
        file.create_dataset(f"lookup/{LOOKUP}", data=ids)
        data = file.create_group("data")
        for name, matrix in matrices if zones else ():
            data.create_dataset(name, data=matrix, compression="gzip", compression_opts=1, shuffle=True)
    return buffer.getvalue()


def _are_numbers(names: Iterable[str]) -> bool:
    return all(
        name.isascii() and name.isdigit() and len(name) < 10 and name == str(int(name)) for name in names
    )
