"""GMNS networks: a table of links, with tables of nodes, units and demands beside it."""

import csv
import re
from pathlib import Path

from flowmodel.errors import InputError, cause
from flowmodel.formats.link_table import ENDS, read_links
from flowmodel.formats.link_words import word_in
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.node_table import node_grid, read_nodes
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing.grid import Grid, parse_grid
from flowmodel.formats.parsing.header import SEPARATORS
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text, read_bytes, read_text
from flowmodel.formats.parsing.vocabulary import bare
from flowmodel.formats.speeds import Units, size_of
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field
from flowmodel.model.origin import Kept
from flowmodel.quantities import positive

SIGNATURES = ({"linkid", "fromnodeid", "tonodeid"}, {"linkid", "fromnode", "tonodeid"})
"""The headings that mark a table as GMNS. A shapefile cuts from_node_id to ten letters."""
READ = ("link", "node", "config", "demand", "geometry", "use_group", "use_definition", "settings.yml")
OPTIONAL = (
    "movement",
    "lane",
    "segment",
    "link_tod",
    "signal",
    "zone",
    "use_",
    "time_set",
    "location",
    "settings",
)
"""How the names of the specification's other tables begin."""
GROUPS = ("use_group", "uses")
USE_GROUPS = {"auto": ["car", "truck", "bus"], "car": ["sov", "hov2", "hov3"]}
"""The specification's groups, which use_group.csv may redefine."""
USUAL_SPEED = 60.0
"""The speed that Path4GMNS assumes where a cell is empty."""
ABOUT = ("datasetname", "shortlength", "geometryfieldformat", "currency", "versionnumber", "idtype")


def is_gmns(grid: Grid) -> bool:
    return any(signature <= set(map(bare, grid.header.cells)) for signature in SIGNATURES)


def read_folder(folder: Path, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    files = _tables_in(folder)
    if "link" not in files:
        raise InputError(f"{folder} is a folder with no link.csv; name a GMNS folder, or the network's file")
    text = read_text(files["link"], options.encoding)
    draft = _read(parse_grid(text, ENDS, options.chosen), files, options, with_nodes)
    draft.notes[:0] = text.notes
    if "demand" in files:
        draft.demand_table = read_text(files["demand"], options.encoding)
    return draft


def read_link_file(grid: Grid, path: Path | None, options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    """Read a table of links. If it is a file called link.csv, the tables beside it belong to it."""
    files = _tables_in(path.parent) if path is not None and _stem(path) == "link" else {}
    own = {name: file for name, file in files.items() if name in READ or name.startswith(OPTIONAL)}
    return _read(grid, own, options, with_nodes)


def _stem(path: Path) -> str:
    return path.name.casefold().removesuffix(".gz").removesuffix(".csv")


def _tables_in(folder: Path) -> dict[str, Path]:
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {cause(error)}; check the path") from None
    tables = (".csv", ".csv.gz", ".omx", "settings.yml")
    return {
        _stem(file): file for file in files if file.name.casefold().endswith(tables) and file.name[0] != "."
    }


def _read(grid: Grid, files: dict[str, Path], options: ReadOptions, with_nodes: bool) -> NetworkDraft:
    draft = NetworkDraft(grid.name, options.chosen)
    draft.gmns = _units(files["config"], draft, options.encoding) if "config" in files else Units()
    draft.usual_speed, draft.use_groups = options.free_speed or USUAL_SPEED, dict(USE_GROUPS)
    if "use_group" in files:
        table = Table(parse_grid(read_text(files["use_group"], options.encoding), GROUPS), GROUPS)
        draft.use_groups |= {
            word_in(name): list(filter(None, map(word_in, re.split("[,;|]", uses))))
            for _, (name, uses) in table
        }
    if "settings.yml" in files:
        _read_settings(read_text(files["settings.yml"], options.encoding), draft)
    read_links(grid, draft)
    for at, field in enumerate(draft.fields):
        # The specification's dir_flag orders the geometry's points, but some tools mean two-way by a 0.
        if bare(field.heading) == "dirflag" and field.role == UNUSED:
            column = [heading.strip() for heading in grid.header.cells].index(field.heading)
            hint = "if 0 means both ways, pass --column direction=dir_flag"
            draft.fields[at] = field._replace(
                hint=hint, role=UNUSED if "0" in grid.distinct(column) else IGNORED
            )
    if with_nodes and "node" in files:
        read_nodes(
            node_grid(read_text(files["node"], options.encoding), options.chosen), draft, complete=True
        )
    if "geometry" in files and files["geometry"].is_file():
        draft.geometries = Kept(str(files["geometry"]), read_bytes(files["geometry"]))
    for name, file in files.items():
        if name == "movement" and file.is_file():
            draft.movements = Kept(str(file), read_bytes(file))
            draft.leave_unused(file.name, "only equilibrium and system optimum read it")
        elif name not in READ:
            draft.leave_unused(file.name, "a table beside it")
    return draft


def _read_settings(text: Text, draft: NetworkDraft) -> None:
    """Take the factor on demand.csv from Path4GMNS's settings, and name the rest."""
    import yaml

    try:
        settings = dict(yaml.safe_load(text.content))
        entries = [dict(entry) for entry in settings.pop("demand_files", None) or ()]
    except (yaml.YAMLError, TypeError, ValueError, RecursionError):
        draft.leave_unused("settings.yml", "it is no YAML mapping")
        return
    for entry in entries:
        if entry.get("file_name") != "demand.csv" or len(entries) > 1:
            draft.fields.append(
                Field(text.name, str(entry.get("file_name")), "", UNUSED, "only demand.csv is read, unscaled")
            )
        elif (factor := positive(entry.get("scale_factor", 1), f"{text.name}: scale_factor")) != 1:
            draft.scale = factor
    draft.fields += [Field(text.name, str(key), "", UNUSED, "a setting") for key in settings]


def _units(path: Path, draft: NetworkDraft, encoding: str | None) -> Units:
    lines = read_text(path, encoding).content[:100_000].strip().split("\n")[:2]
    separator = next((mark for mark in SEPARATORS if mark in lines[0]), ",")
    headings, values, *_ = *csv.reader(lines, delimiter=separator), []
    stated = {}
    for heading, value in zip(headings, values, strict=False):
        name = {"longlength": "length", "speed": "speed"}.get(bare(heading), "")
        if name and size_of(value):
            stated[name] = value.strip()
            draft.fields.append(Field(str(path), heading, f"{name}_unit", USED))
        elif bare(heading) == "crs" and value.strip():
            draft.crs = value.strip()
            draft.fields.append(Field(str(path), heading, "crs", USED))
        elif value.strip():
            role = IGNORED if bare(heading) in ABOUT else UNUSED
            draft.fields.append(
                Field(str(path), heading, "", role, "an unknown unit" if name else "not a unit")
            )
    return Units(**stated)
