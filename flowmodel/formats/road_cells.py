"""Parse the cells that describe links' travel times into `Roads`."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowmodel.errors import InputError, quote, suggestion
from flowmodel.model.roads import FORMS, NUMBERS, POLYNOMIAL, UNSTATED, Roads
from flowmodel.quantities import quantity, signed

COLUMNS = (*NUMBERS, "latency_function", "coefficients")
HIGHEST_DEGREE = 32


class Road(NamedTuple):
    form: int
    numbers: tuple[float, ...]
    coefficients: tuple[float, ...]
    flaw: str = ""

    @property
    def impassable(self) -> bool:
        return self.numbers[0] == math.inf


SILENT = Road(UNSTATED, (math.nan,) * len(NUMBERS), ())


def road_from(cells: Mapping[str, object], where: str) -> Road:
    """Parse one link's travel time from any of the COLUMNS in `cells`. An empty cell counts as absent."""
    given = {name: cells[name] for name in COLUMNS if str(cells.get(name)) not in ("", "None")}
    try:
        return _parse_road(given, where) if given else SILENT
    except InputError as error:
        return SILENT._replace(flaw=str(error))


def _parse_road(given: dict[str, object], where: str) -> Road:
    endless = str(given.get("free_flow_time")).casefold() in ("inf", "infinity")
    if endless:
        del given["free_flow_time"]
    numbers = [
        (signed if name == "toll" else quantity)(given[name], name, where) if name in given else math.nan
        for name in NUMBERS
    ]
    words = str(given.get("coefficients", "")).split()
    if len(words) > HIGHEST_DEGREE + 1:
        raise InputError(f"{where}: {len(words):,} coefficients are too many; stop at x^{HIGHEST_DEGREE}")
    terms = tuple(quantity(word, "coefficient", where) for word in words)
    name = given.get("latency_function")
    form = UNSTATED if name is None else form_named(name, f"{where}: latency_function")
    form = POLYNOMIAL if terms and form == UNSTATED else form
    if (form == POLYNOMIAL) != bool(terms):
        raise InputError(
            f"{where}: {quote(name)} does not go with {len(terms)} coefficients;"
            ' a polynomial needs them, as "1 0 2" for 1 + 2x², and no other function takes any'
        )
    return Road(form, (math.inf if endless else numbers[0], *numbers[1:]), terms)


def form_named(name: object, what: str) -> int:
    plain = str(name).casefold().replace("/", "").replace("ç", "c")
    if plain not in FORMS:
        remedy = suggestion(plain, FORMS, f"write one of {', '.join(FORMS)}")
        raise InputError(f"{what} {quote(name)} is unknown; {remedy}")
    return FORMS.index(plain)


def roads_of(rows: Sequence[Road]) -> Roads | None:
    if all(row is SILENT for row in rows):
        return None
    terms = np.zeros((len(rows), max(1, *(len(row.coefficients) for row in rows))))
    for link, row in enumerate(rows):
        terms[link, : len(row.coefficients)] = row.coefficients
    time, b, power, length, toll, tau = np.array([row.numbers for row in rows]).T.copy()
    form, flaw = np.array([row.form for row in rows], np.int32), next((r.flaw for r in rows if r.flaw), "")
    return Roads(form, time, b, power, length, toll, tau, terms.ravel(), flaw=flaw)
