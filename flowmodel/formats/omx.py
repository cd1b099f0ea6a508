"""Open Matrix files, which hold matrices and their zones' ids in HDF5."""

import io
from typing import Any

import numpy as np

from flowmodel.errors import InputError, quote, some_of, suggestion
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.matrices import check_amounts, read_unlabelled
from flowmodel.formats.parsing.grid import cell_text
from flowmodel.formats.parsing.rows import MOST_CELLS
from flowmodel.formats.zones import nodes_named, orders_of
from flowmodel.model.network import Network

HDF5 = b"\x89HDF\r\n\x1a\n"
LISTED = 40


def read_demands(name: str, data: bytes, choice: str, network: Network) -> DemandDraft:
    """Read one matrix. `choice` is what follows the file's name: nothing, MATRIX, or MATRIX:LOOKUP."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            title, matrix, lookup, labels = _contents(name, file, choice)
    except InputError:
        raise
    except Exception as error:  # A damaged file can make HDF5 fail in any way at all.
        raise InputError(f"{name} is not a whole OMX file ({quote(error)}); save it again") from None
    name = f"{name}:{title}"
    check_amounts(name, matrix)
    if labels is None:
        if any(len(order.nodes) == len(matrix) for order in orders_of(network)):
            return read_unlabelled(name, matrix, network)
        labels = [str(zone) for zone in range(1, len(matrix) + 1)]
    draft = DemandDraft(name)
    if not lookup:
        draft.notes.append(f"{name} has no lookup, so its zones were taken to be 1 to {len(matrix):,}")
    if len(set(labels)) < len(labels):
        raise InputError(f"{name}: the lookup {quote(lookup)} repeats an id; correct it, or choose another")
    used = np.flatnonzero(matrix.any(axis=0) | matrix.any(axis=1))
    where = f"{name} lookup {quote(lookup)}" if lookup else name
    nodes = np.zeros(len(matrix), np.int32)
    nodes[used] = nodes_named(network, [labels[at] for at in used], lambda _: where, draft.notes)
    draft.add_matrix((nodes, nodes), matrix)
    return draft


def _contents(name: str, file: Any, choice: str) -> tuple[str, Any, str, list[str] | None]:
    """Return the chosen matrix's name and values, and the chosen lookup's name and ids."""
    matrices, lookups = _datasets(file, "data"), _datasets(file, "lookup")
    if not matrices:
        raise InputError(f"{name} is HDF5 with no matrix under /data; save it as OMX")
    title, _, lookup = (choice, "", "") if choice in matrices else choice.partition(":")
    title = _choose(name, "matrix", matrices, title, f"{name}:NAME")
    dataset = matrices[title]
    size = dataset.shape[0] if dataset.shape else 0
    if dataset.shape != (size, size) or dataset.dtype.kind not in "fiu" or not 0 < size**2 <= MOST_CELLS:
        raise InputError(
            f"{name}: {quote(title)} holds {dataset.dtype.name} in the shape {dataset.shape};"
            f" save a square matrix of at most {MOST_CELLS:,} numbers"
        )
    matrix = np.asarray(dataset[()], np.float64)
    if np.size(absent := dataset.attrs.get("NA", ())) == 1 and np.asarray(absent).dtype.kind in "fiu":
        marked = np.asarray(absent).astype(dataset.dtype).item()  # The attribute may be wider than the cells.
        matrix[(matrix == marked) | (np.isnan(matrix) & np.isnan(marked))] = 0.0
    if not lookups and not lookup:
        return title, matrix, "", None
    lookup = _choose(name, "lookup", lookups, lookup, f"{name}:{title}:LOOKUP")
    if lookups[lookup].shape != (size,):
        raise InputError(f"{name}: the lookup {quote(lookup)} does not hold {size:,} ids; correct it")
    ids = lookups[lookup][()].tolist()
    labels = [one.decode(errors="replace") if isinstance(one, bytes) else cell_text(one) for one in ids]
    return title, matrix, lookup, [label.strip() for label in labels]


def _datasets(file: Any, group: str) -> dict[str, Any]:
    """Return a group's datasets. Those that refer to other files are left out, so that none is opened."""
    import h5py

    def members(parent: Any) -> dict[str, Any]:
        return {
            key: parent[key] for key in parent if isinstance(parent.get(key, getlink=True), h5py.HardLink)
        }

    found = members(parent) if isinstance(parent := members(file).get(group), h5py.Group) else {}
    datasets = {key: item for key, item in found.items() if isinstance(item, h5py.Dataset)}
    return {key: item for key, item in datasets.items() if not (item.is_virtual or item.external)}


def _choose(name: str, kind: str, found: dict[str, Any], wanted: str, form: str) -> str:
    if wanted in found or (not wanted and len(found) == 1):
        return wanted or next(iter(found))
    listed = some_of(map(quote, found), len(found), LISTED) or "none"
    if wanted:
        raise InputError(
            f"{name} has no {kind} {quote(wanted)}; {suggestion(wanted, found, f'it has {listed}')}"
        )
    plural = "matrices" if kind == "matrix" else f"{kind}s"
    raise InputError(f"{name} holds {len(found):,} {plural}: {listed}; say which, as {form}")
