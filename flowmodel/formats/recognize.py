"""Telling the formats apart by their content, not by their names."""

import re
from collections.abc import Iterator
from pathlib import Path

from flowmodel.errors import InputError
from flowmodel.formats import csv_files, graph_files, matrices, node_link, repetita, sndlib, tntp
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing import workbook
from flowmodel.formats.parsing.header import has_columns
from flowmodel.formats.parsing.text import GUESSED, Text, decode_text, read_bytes, read_text
from flowmodel.formats.parsing.trees import xml_tree
from flowmodel.model.problem import Network

ENDS, DEMANDS = csv_files.DEMAND_COLUMNS[:2], csv_files.DEMAND_COLUMNS[:3]


def network_draft(location: str, encoding: str | None) -> NetworkDraft:
    if location.startswith(node_link.TOPOHUB):
        return node_link.read_topohub(location)
    data = read_bytes(Path(location))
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
    path: Path, network: Network, unit: float | None, encoding: str | None, single: bool, notes: list[str]
) -> Iterator[DemandDraft]:
    """One, unless the file is a stack of matrices and need not be `single`. `notes` are the network's."""
    data = read_bytes(path)
    if data.startswith(matrices.NPY):
        yield from matrices.read_npy(str(path), data, network, single)
        return
    if data.startswith(workbook.ZIP):
        sheets = workbook.sheets(str(path), data)
        text = _best([s for s in sheets if not has_columns(s, (*ENDS, "capacity"))] or sheets, DEMANDS)
    else:
        text = decode_text(str(path), data, encoding)
    try:
        draft = _demands_in(text, network, unit)
    except InputError as error:
        guessed = [note for note in (*text.notes, *notes) if GUESSED in note]
        raise InputError("; ".join([str(error), *guessed[:1]])) from None
    draft.notes[:0] = text.notes
    yield draft


def _demands_in(text: Text, network: Network, unit: float | None) -> DemandDraft:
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
        return csv_files.read_demands(text, network, unit)
    if opening[0] == "<":
        return sndlib.demands_of(text.name, sndlib.from_xml(xml_tree(text)), network.node)
    return matrices.read_table(text, network) or csv_files.read_demands(text, network, unit)


def _best(sheets: list[Text], *columns: tuple[str, ...]) -> Text:
    """The first sheet with the first of these sets of columns, else with the next; else the first sheet."""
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
    """A table's title may begin with one of REPETITA's words, but goes on otherwise."""
    opening = text.content.lstrip()[:200]
    word, following, *_ = *opening.split(), ""
    titled = word in ("NODES", "DEMANDS") and not following[:1].isdigit() and "label" not in opening
    return word.lower() if titled else word
