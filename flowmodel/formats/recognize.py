"""Recognize each file's format by its content, not by its name."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flowmodel.errors import InputError, as_path, quote
from flowmodel.formats import (
    demand_table,
    dot,
    frr,
    gmns,
    graph_files,
    in_memory,
    matrices,
    matrix_table,
    node_link,
    omx,
    records,
    repetita,
    sndlib,
    tntp,
)
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.link_table import ENDS, read_links
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import node_grid, read_nodes
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing import workbook
from flowmodel.formats.parsing.foreign import refuse_foreign_text
from flowmodel.formats.parsing.grid import Grid, parse_grid
from flowmodel.formats.parsing.header import Chosen, find_header, has_columns
from flowmodel.formats.parsing.sections import sections
from flowmodel.formats.parsing.text import (
    GUESSED,
    Text,
    decode_text,
    is_open_file,
    read_bytes,
    read_open_file,
    read_text,
)
from flowmodel.formats.parsing.trees import xml_tree
from flowmodel.formats.several_tables import demands_among, network_among
from flowmodel.model.network import Network

DEMANDS = demand_table.NEEDED
NETWORK_FORMS = "pass a path, an open file or a DataFrame of links, or give a graph to Problem.from_networkx"


def contents_of(source: object, argument: str, remedy: str) -> tuple[str, bytes]:
    """Return the name and bytes of a path or an open file. `remedy` ends the error for any other type."""
    if is_open_file(source):
        return read_open_file(source)
    path = as_path(source, argument, remedy)
    return source if isinstance(source, str) else str(path), read_bytes(path)


def network_draft(source: object, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    """Read a network. `with_nodes` is whether a table of nodes that comes with it is read too."""
    if in_memory.is_frame(source):
        return _links_in(in_memory.frame_grid(source, "the links DataFrame"), None, options, with_nodes)
    if isinstance(source, str | Path) and str(source).startswith(node_link.TOPOHUB):
        return node_link.read_topohub(str(source), options.chosen)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return gmns.read_folder(Path(source), options, with_nodes)
    source, choice = _without_choice(source)
    location, data = contents_of(source, "network", NETWORK_FORMS)
    if data.startswith((matrices.NPY, omx.HDF5)):
        raise InputError(f"{location} holds demands, not a network; name the network first")
    if data.startswith(workbook.ZIP):
        return network_among(location, workbook.sheets(location, data, choice), options, with_nodes)
    if choice:
        raise InputError(
            f"{location} is no workbook, so it has no sheet {quote(choice)}; name the file alone"
        )
    if data.startswith(records.PARQUET):
        return _links_in(records.parquet_grid(location, data), None, options, with_nodes)
    text = decode_text(location, data, options.encoding)
    try:
        draft = _network_in(text, options, with_nodes)
    except InputError:
        refuse_foreign_text(text.name, text.content)
        raise
    draft.notes[:0] = text.notes
    return draft


def _network_in(text: Text, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    opening, chosen = _first_word(text), options.chosen
    if opening == "DEMANDS" or (tntp.recognizes(text) and tntp.holds_trips(text)):
        raise InputError(f"{text.name} holds demands, not a network; name the network first")
    if tntp.recognizes(text):
        return _road_network(text, options, with_nodes)
    if opening == "NODES":
        return repetita.read_network(text, chosen)
    if opening == sndlib.OPENING:
        return sndlib.network_of(text.name, sndlib.native(text), chosen)
    if _is_xml(text, opening, chosen):
        root = xml_tree(text)
        if root.tag == "graphml":
            return graph_files.read_graphml(text.name, root, chosen)
        return sndlib.network_of(text.name, sndlib.from_xml(root), chosen)
    if graph_files.is_gml(text):
        return graph_files.read_gml(text, chosen)
    if dot.is_dot(text):
        return dot.read_network(text, chosen, options.encoding)
    bracketed = opening[0] in "{[" or re.search(r'"(?:nodes|ted)"\s*:', text.content[:100_000])
    if bracketed and not _has_title(text, chosen):
        if isinstance(data := node_link.parse_json(text), list) and (
            grid := records.json_grid(text.name, data)
        ):
            return _links_in(grid, None, options, with_nodes)
        return (frr.read_network if frr.recognizes(data) else node_link.read_network)(text.name, data, chosen)
    if grid := records.rocketfuel_grid(text):
        return _links_in(grid, None, options, with_nodes)
    if tables := sections(text):
        return network_among(text.name, tables, options, with_nodes)
    return _links_in(parse_grid(text, ENDS, chosen), Path(text.name), options, with_nodes)


def _links_in(grid: Grid, path: Path | None, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    if gmns.is_gmns(grid):
        return gmns.read_link_file(grid, path, options, with_nodes)
    read_links(grid, draft := NetworkDraft(grid.name, options.chosen))
    return draft


def _road_network(text: Text, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    draft = tntp.read_network(text, options.chosen)
    if with_nodes and (beside := tntp.node_file_beside(Path(text.name))) is not None:
        try:
            read_nodes(node_grid(read_text(beside, options.encoding), options.chosen), draft)
        except InputError as error:
            draft.remark(f"some coordinates are missing: {error}")
    return draft


def demand_drafts(
    source: object, network: Network, encoding: str | None, single: bool
) -> Iterator[DemandDraft]:
    """Yield the source's demands: once, unless it is a series and need not be `single`."""
    remedy = f"pass a path, an open file, {in_memory.DEMAND_FORMS}"
    if in_memory.is_frame(source) or not (isinstance(source, str | os.PathLike) or is_open_file(source)):
        yield from in_memory.read_series(source, network, "demands", remedy, single)
        return
    source, choice = _without_choice(source)
    name, data = contents_of(source, "demands", remedy)
    if data.startswith(omx.HDF5):
        yield omx.read_demands(name, data, choice, network)
    elif choice and not data.startswith(workbook.ZIP):
        raise InputError(
            f"{name} is not an OMX file or a workbook, so it has no part {quote(choice)}; name the file alone"
        )
    elif data.startswith(records.PARQUET):
        yield from demand_table.read_demands(records.parquet_grid(name, data), network, single)
    elif data.startswith(matrices.NPY):
        yield from matrices.read_npy(name, data, network, single)
    else:
        texts = (
            workbook.sheets(name, data, choice)
            if data.startswith(workbook.ZIP)
            else [decode_text(name, data, encoding)]
        )
        del data
        yield from _demands_among(name, texts, network, single)


def _without_choice(source: Any) -> tuple[object, str]:
    """Split FILE:NAME into the file and the name, unless a file has that whole name."""
    if isinstance(source, str | os.PathLike) and not os.path.lexists(text := os.fsdecode(source)):
        for colon in re.finditer(":", text):
            if os.path.isfile(text[: colon.start()]):
                return text[: colon.start()], text[colon.end() :]
    return source, ""


def _demands_among(name: str, texts: list[Text], network: Network, single: bool) -> Iterator[DemandDraft]:
    whole = texts[0]
    tables = (
        texts if whole.title or _first_word(whole) in ("NODES", sndlib.OPENING) else sections(whole) or texts
    )
    text, fields = demands_among(name, tables, network.origin.chosen)
    try:
        for draft in demands_in(text, network, single):
            draft.notes[:0] = text.notes if whole.title else whole.notes
            draft.fields += fields
            yield draft
    except InputError as error:
        refuse_foreign_text(text.name, text.content)
        guessed = [note for note in (*whole.notes, *network.origin.notes) if GUESSED in note]
        raise InputError("; ".join([str(error), *guessed[:1]])) from None


def demands_in(text: Text, network: Network, single: bool) -> Iterator[DemandDraft]:
    opening, chosen = _first_word(text), network.origin.chosen
    if tntp.recognizes(text) and tntp.holds_trips(text):
        yield tntp.read_demands(text, network)
    elif opening == "NODES" or tntp.recognizes(text) or graph_files.is_gml(text) or dot.is_dot(text):
        raise InputError(f"{text.name} holds a network, not demands; name the demands second")
    elif opening == "DEMANDS":
        yield repetita.read_demands(text, network)
    elif opening == sndlib.OPENING:
        yield sndlib.demands_of(text.name, sndlib.native(text), network)
    elif _is_xml(text, opening, chosen):
        yield sndlib.demands_of(text.name, sndlib.from_xml(xml_tree(text)), network)
    elif re.match(r'\s*(?:\[\s*)?{\s*"', text.content[:1000]):
        if (grid := records.json_grid(text.name, node_link.parse_json(text))) is None:
            raise InputError(
                f"{text.name} holds no list of demands; write records of source, target and demand"
            )
        yield from demand_table.read_demands(grid, network, single)
    else:
        header = find_header(text, DEMANDS, chosen)
        listed = header is not None and not matrix_table.heads_matrix(header, text, network)
        drafts = iter(()) if listed else matrix_table.read_matrices(text, network, single)
        if (first := next(drafts, None)) is None:
            yield from demand_table.read_demands(
                parse_grid(text, DEMANDS, chosen, network.numbers), network, single
            )
        else:
            yield from (first, *drafts)


def _is_xml(text: Text, opening: str, chosen: Chosen) -> bool:
    return opening.startswith("<?xml") or (opening[0] == "<" and not has_columns(text, ENDS, chosen))


def _has_title(text: Text, chosen: Chosen) -> bool:
    """Whether a text that opens with a bracket is a table under a title such as "[Links]"."""
    return '":' not in text.content[:10_000].replace(" ", "") and has_columns(text, ENDS, chosen)


def _first_word(text: Text) -> str:
    """Return the text's first word.

    "NODES" and "DEMANDS" are put in lower case if they begin a table's title and not a REPETITA file.
    """
    opening = text.content.lstrip()[:200]
    word, following, *_ = *opening.split(), ""
    titled = word in ("NODES", "DEMANDS") and not following[:1].isdigit() and "label" not in opening
    return word.lower() if titled else word
