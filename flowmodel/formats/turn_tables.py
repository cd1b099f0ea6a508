"""Open the tables of turns. Their rows are read once the vehicle classes are known."""

import os

from flowmodel.formats.listings import TableListing
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.side_tables import side_grid
from flowmodel.model.fields import IGNORED

BY_NODES, BY_LINKS = ("source", "via", "target"), ("from_link", "to_link")
OF_TURNS = ("via", *BY_LINKS, "penalty", "banned")
"""The columns that only a table of turns has."""
NONE = "none"


def turn_choices(chosen: Chosen) -> Chosen:
    return [choice for choice in chosen if choice[0] in OF_TURNS]


def open_turns(turns: object, draft: NetworkDraft, options: ReadOptions) -> ReadOptions:
    """Give the draft the table of --turns, and return the options with its name."""
    if turns is None:
        return options
    if isinstance(turns, str) and turns.casefold() == NONE:
        if draft.movements is not None:
            name = os.path.basename(draft.movements.name)
            draft.fields = [
                each._replace(role=IGNORED) if each.heading == name else each for each in draft.fields
            ]
        draft.movements = None
        return options.changing(turns=NONE)
    chosen = turn_choices(options.chosen)
    grid = side_grid(turns, "turns", BY_NODES, options.encoding, chosen, otherwise=BY_LINKS)
    draft.turns = TableListing(grid, (), chosen)
    return options.changing(turns=grid.name)
