"""Recognize each file's format by its content, not by its name."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from flowmodel.errors import InputError, as_path
from flowmodel.formats import csv_files, graph_files, in_memory, matrices, node_link, repetita, sndlib, tntp
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing import workbook
from flowmodel.formats.parsing.header import has_columns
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
from flowmodel.model.problem import Network

ENDS, DEMANDS = csv_files.ENDS, csv_files.DEMAND_COLUMNS
NETWORK_FORMS = "pass a path, an open file or a DataFrame of links, or give a graph to Problem.from_networkx"


def contents_of(source: object, argument: str, remedy: str) -> tuple[str, bytes]:
    """Return the name and bytes of a path or an open file. `remedy` ends the error for any other type."""
    if is_open_file(source):
        return read_open_file(source)
    path = as_path(source, argument, remedy)
    return source if isinstance(source, str) else str(path), read_bytes(path)


def network_draft(source: object, encoding: str | None) -> NetworkDraft:
    if in_memory.is_frame(source):
        return csv_files.read_network(in_memory.frame_text(source, "the links DataFrame"))
    if isinstance(source, str | Path) and str(source).startswith(node_link.TOPOHUB):
        return node_link.read_topohub(str(source))
    location, data = contents_of(source, "network", NETWORK_FORMS)
    if data.startswith(matrices.NPY):
        raise InputError(f"{location} holds demands, not a network; name the network first")
    if data.startswith(workbook.ZIP):
        sheets = workbook.sheets(location, data)
        links = _best(sheets, (*ENDS, "capacity"), ENDS)
        draft, others = csv_files.read_network(links), [sheet for sheet in sheets if sheet is not links]
        draft.demand_sheet = next((sheet for sheet in others if has_columns(sheet, DEMANDS)), None)
        return draft
    text = decode_text(location, data, encoding)
    draft = _network_in(text, encoding)
    draft.notes[:0] = text.notes
    return draft


def _network_in(text: Text, encoding: str | None) -> NetworkDraft:
    opening = _first_word(text)
    if opening == "DEMANDS" or (tntp.recognizes(text) and tntp.holds_trips(text)):
        raise InputError(f"{text.name} holds demands, not a network; name the network first")
    if tntp.recognizes(text):
        return _road_network(text, encoding)
    if opening == "NODES":
        return repetita.read_network(text)
    if opening == sndlib.OPENING:
        return sndlib.network_of(text.name, sndlib.native(text))
    if opening[0] == "<" and not has_columns(text, ENDS):
        root = xml_tree(text)
        if root.tag == "graphml":
            return graph_files.read_graphml(text.name, root)
        return sndlib.network_of(text.name, sndlib.from_xml(root))
    if graph_files.is_gml(text):
        return graph_files.read_gml(text)
    bracketed = opening[0] in "{[" or re.search(r'"nodes"\s*:', text.content[:100_000])
    return (
        node_link.read_network(text) if bracketed and not _has_title(text) else csv_files.read_network(text)
    )


def _road_network(text: Text, encoding: str | None) -> NetworkDraft:
    draft = tntp.read_network(text)
    if (beside := tntp.node_file_beside(Path(text.name))) is not None:
        try:
            tntp.read_positions(read_text(beside, encoding), draft)
            draft.remark(f"took the coordinates from {beside.name}")
        except InputError as error:
            draft.remark(f"some coordinates are missing: {error}")
    return draft


def demand_drafts(
    source: object, network: Network, encoding: str | None, single: bool
) -> Iterator[DemandDraft]:
    """Yield the source's demands: once, unless it is a stack of matrices and need not be `single`."""
    remedy = f"pass a path, an open file, {in_memory.DEMAND_FORMS}"
    if in_memory.is_frame(source) or not (isinstance(source, str | os.PathLike) or is_open_file(source)):
        yield in_memory.read_demands(source, network, "demands", remedy)
        return
    name, data = contents_of(source, "demands", remedy)
    if data.startswith(matrices.NPY):
        yield from matrices.read_npy(name, data, network, single)
        return
    if data.startswith(workbook.ZIP):
        sheets = workbook.sheets(name, data)
        text = _best([s for s in sheets if not has_columns(s, (*ENDS, "capacity"))] or sheets, DEMANDS)
    else:
        text = decode_text(name, data, encoding)
    try:
        draft = _demands_in(text, network)
    except InputError as error:
        guessed = [note for note in (*text.notes, *network.origin.notes) if GUESSED in note]
        raise InputError("; ".join([str(error), *guessed[:1]])) from None
    draft.notes[:0] = text.notes
    yield draft


def _demands_in(text: Text, network: Network) -> DemandDraft:
    opening = _first_word(text)
    if tntp.recognizes(text) and tntp.holds_trips(text):
        return tntp.read_demands(text, network)
    if opening == "NODES" or tntp.recognizes(text) or graph_files.is_gml(text):
        raise InputError(f"{text.name} holds a network, not demands; name the demands second")
    if opening == "DEMANDS":
        return repetita.read_demands(text, network)
    if opening == sndlib.OPENING:
        return sndlib.demands_of(text.name, sndlib.native(text), network.node)
    if has_columns(text, DEMANDS):
        return csv_files.read_demands(text, network)
    if opening[0] == "<":
        return sndlib.demands_of(text.name, sndlib.from_xml(xml_tree(text)), network.node)
    return matrices.read_table(text, network) or csv_files.read_demands(text, network)


def _best(sheets: list[Text], *columns: tuple[str, ...]) -> Text:
    """Return the first sheet that has one of these sets of columns, tried in order, or else the first."""
    chosen = next((sheet for needed in columns for sheet in sheets if has_columns(sheet, needed)), sheets[0])
    return (
        chosen._replace(notes=(f"of the workbook's sheets, read {chosen.name}",))
        if len(sheets) > 1
        else chosen
    )


def _has_title(text: Text) -> bool:
    """Whether a text that opens with a bracket is a table under a title such as "[Links]"."""
    return '":' not in text.content[:10_000].replace(" ", "") and has_columns(text, ENDS)


def _first_word(text: Text) -> str:
    """Return the text's first word.

    "NODES" and "DEMANDS" are put in lower case if they begin a table's title and not a REPETITA file.
    """
    opening = text.content.lstrip()[:200]
    word, following, *_ = *opening.split(), ""
    titled = word in ("NODES", "DEMANDS") and not following[:1].isdigit() and "label" not in opening
    return word.lower() if titled else word
