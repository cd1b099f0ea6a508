"""Formats that evenflow knows and does not read, each with what to do."""

import re

from flowmodel.errors import InputError

_EXPORT = "export its links as a table of source, target and capacity"
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]|c(?:numpy|copy_reg)[\w.]*\n|\([dl]p0\n": (
        "a pickle, which could run code; save the matrix as .npy or CSV, or the graph as GraphML"
    ),
    rb"BZh[1-9]1AY": "packed with bzip2; unpack it, or use gzip",
    rb"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it, or use gzip",
    rb"SQLite format 3\0": (
        "an SQLite database, such as an AequilibraE project or a GeoPackage;"
        " export its links and nodes tables as CSV, and name the nodes with --nodes"
    ),
    rb"PAR1[\0-\x1f]": "a Parquet file, which can hold only links or demands; save it as CSV",
    rb"\0\0\x27\x0a": f"a shapefile; {_EXPORT}",
    rb"MATLAB \d": "a MATLAB file; save the matrix as CSV",
    rb"%PDF-": "a PDF document; save its table as CSV",
    rb"(?s:.{4})\x0a\x09OSMHeader": "OpenStreetMap data; convert it to GMNS, for example with osm2gmns",
}
_SUMO = "convert it with SUMO's xml2csv, and keep the columns from, to and a capacity or a count of trips"
_TEXT = {
    r"<!DOCTYPE (?:network|population|plans) [^>]*dtd|<links [^>]*capperiod|<link [^>]*freespeed": (
        "a MATSim file; export its links as a table of from, to, capacity, length and free_speed"
    ),
    r"\A\s*(?:<[?!][\s\S]*?>\s*)*+<(?:net|edges|routes|tazs?)[\s>]": f"a SUMO file; {_SUMO}",
    r"<gexf[\s>]": "a GEXF graph; save it as GraphML, in Gephi or with networkx.write_graphml",
    r"<osm[\s>]": "OpenStreetMap data; convert it to GMNS, for example with osm2gmns",
    r'"type"\s*:\s*"FeatureCollection"': f"GeoJSON; {_EXPORT}",
    r"(?i:\A\s*<(?:!doctype html|html)\b)": "a web page; download the raw file instead",
    r"\Aversion https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
    r"(?i:\A\s*\*(?:vertices|network)\b)": "a Pajek graph; save it as GraphML, with networkx.write_graphml",
    r"\A%%MatrixMarket": "a Matrix Market file; save the matrix as .npy or CSV",
    r"\A\$VISION|\A\$[VO]M?R?\s*(?:;|$)": f"a Visum file; {_EXPORT}, and its matrices as OMX",
    r"\A(?:c .*\n)*p (?:max|min|sp) \d": f"a DIMACS file; {_EXPORT}",
    r"^t (?:nodes|links|matrices)\b": f"an Emme batch file; {_EXPORT}, and its matrices as OMX",
    r"OSPF Router with ID|^\s*(?:IS-IS|ISIS) .*(?i:database)|^\s*LS [Aa]ge:|^\s*OSPF database|<rpc-reply"
    r"|^interface [A-Za-z-]+ ?\d\S*$|^set (?:interfaces|protocols) |^\S+[#>] ?show \w|^interfaces \{": (
        "a router's output or configuration; make a table of source, target, capacity and metric from it,"
        " or save what FRR prints for show isis mpls-te database json"
    ),
    r"\A(?:\s|#.*\n|%YAML.*\n|---.*\n)*+(?:[\w-]+: .*\n)*+(?:[\w-]+:[ \t]*\n\s*(?:- |[\w-]+:)|- [\w-]+: )": (
        f"YAML; {_EXPORT}, or save the graph as node-link JSON"
    ),
}


def refuse_foreign_bytes(name: str, data: bytes) -> None:
    for opening, foreign in _BINARY.items():
        if re.match(opening, data):
            raise InputError(f"{name} is {foreign}")


def refuse_foreign_text(name: str, content: str) -> None:
    """Name the format of a text that could not be read, if it is a known one."""
    for sign, foreign in _TEXT.items():
        if re.search(sign, content[:20_000], re.MULTILINE):
            kind, _, remedy = foreign.partition("; ")
            raise InputError(f"{name} is {kind}, which evenflow does not read; {remedy}") from None
