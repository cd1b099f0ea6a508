"""Sort demands into vehicle classes, by a column of theirs or by a table of classes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flowmodel.arrays import Flags
from flowmodel.errors import InputError, pluralize, quote, some_of, suggestion
from flowmodel.formats.class_table import ClassRow, ClassTable, parse_pce
from flowmodel.formats.columns import CLASS, read_demand_column, split_classes
from flowmodel.formats.link_words import admits
from flowmodel.formats.wide_zones import connect_areas
from flowmodel.model.demands import Demands, demands_from
from flowmodel.model.fields import USED
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.read_record import ReadRecord
from flowmodel.model.vehicles import VehicleClass

MOST_CLASSES = 64


def has_pce(problem: Problem) -> bool:
    """Whether the inputs say anything that makes vehicles differ, so that they must not just be added up."""
    return bool(problem.vehicles) or any(field.name == "pce" for field in problem.reading.fields)


def classes_by_column(problem: Problem) -> Problem:
    """Return the problem with the classes that its demands' columns `class` and `pce` give, if any."""
    if problem.vehicles:
        return problem
    problem = read_demand_column(split_classes(problem), "pce", parse_pce)
    demands, name = problem.demands, problem.reading.listing.name if problem.reading.listing else ""
    if demands.classes is None and "pce" not in demands.columns:
        return problem
    if len(demands.class_names) > MOST_CLASSES:
        raise InputError(
            f"{name} has {len(demands.class_names):,} classes; group them into at most {MOST_CLASSES},"
            " or pass --column class= to add them up"
        )
    vehicles, stated = [], demands.column("pce", np.nan)
    for at, class_name in enumerate(demands.class_names):
        own = stated[demands.class_numbers == at]
        if len(values := np.unique(own[own > 0])) > 1:
            whose = f"the class {quote(class_name)}" if class_name else "rows with no class"
            raise InputError(
                f"{name} gives {whose} a pce of {values[0]:g} and of {values[1]:g}; make a class for each"
            )
        vehicles.append(VehicleClass(class_name, float(values[0]) if len(values) else 1.0))
    usual = "" if "" in demands.class_names else demands.class_names[0]
    return replace(problem, demands=replace(demands, usual_class=usual), vehicles=tuple(vehicles))


def classes_by_table(
    table: ClassTable, common: Problem | None, network: Network, read: Callable[[str], Problem]
) -> Problem:
    """Return the problem with every class's demands. `common` has those of the classes that name no file."""
    if len(table.rows) > MOST_CLASSES:
        raise InputError(
            f"{table.name} has {len(table.rows):,} classes; group them into at most {MOST_CLASSES}"
        )
    vehicles, parts = {row.vehicle.name: row.vehicle for row in table.rows}, []
    if common is not None:
        parts.append(common := _sort_common(table, classes_by_column(common)))
        for each in common.vehicles if "pce" in common.demands.columns else ():
            row = next(row for row in table.rows if row.vehicle.name == each.name)
            if row.states_pce and each.pce not in (1, row.vehicle.pce):
                raise InputError(
                    f"{row.where}: the demands give {quote(each.name)} a pce of {each.pce:g}; keep one"
                )
            vehicles[each.name] = row.vehicle if row.states_pce else row.vehicle._replace(pce=each.pce)
    for row in (row for row in table.rows if row.demands):
        try:
            own = read(row.demands)
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
        parts.append(_of_class(own, row.vehicle.name))
        vehicles[row.vehicle.name] = _with_own_factors(row.vehicle, own, network)
    if not parts:
        refusal = f"{table.name} names no demands; give it a demands column, or name a file after the network"
        reading = ReadRecord(network.origin.notes, network.origin.fields, refusal=refusal)
        parts.append(Problem(network, demands_from({}), reading=reading))
    widest = max((part.network for part in parts), key=lambda each: each.origin.connectors)
    network = (
        widest if common is not None else connect_areas(network) if widest.origin.connectors else network
    )
    notes = [*(note for part in parts for note in part.reading.notes), *table.notes]
    classes = [name for part in parts for name in part.demands.classes or ()]
    for row in table.rows:
        vehicles[row.vehicle.name] = vehicles[row.vehicle.name]._replace(
            allowed=_allowed(row, network, notes), uses=row.uses
        )
        notes += [f"{row.where}: the class {quote(row.vehicle.name)} has no demand"] * (
            row.vehicle.name not in classes
        )
    source, target, amount = (
        np.concatenate([getattr(part.demands, name) for part in parts])
        for name in ("source", "target", "amount")
    )
    fields = [*(field for part in parts for field in part.reading.fields), *table.fields]
    if any(row.uses for row in table.rows):
        fields = [field._replace(role=USED, hint="") if field.name == "modes" else field for field in fields]
    first = parts[0].with_reading(
        notes=tuple(dict.fromkeys(notes)),
        fields=tuple(dict.fromkeys(fields)),
        refusal=next(filter(None, (part.reading.refusal or _restriction(part) for part in parts)), ""),
        listing=None,
        class_of=CLASS,
    )
    demands = Demands(source, target, amount, {}, tuple(classes) or None, classes[0] if classes else "")
    return replace(first, network=network, demands=demands, vehicles=tuple(vehicles.values()))


def classes_like(first: Problem, later: Problem) -> Problem:
    """Return a later matrix of a series, with the vehicle classes of the first problem's table."""
    later, names = split_classes(later), [each.name for each in first.vehicles]
    file = later.reading.listing.name if later.reading.listing else "a matrix"
    if later.demands.classes is None and len(names) == 1:
        later = _of_class(later, names[0])
    for name in (name for name in later.demands.class_names if name not in names):
        remedy = suggestion(name, names, "give each row one of its classes")
        raise InputError(
            f"{file}: class {quote(name)} is not in {first.reading.options['classes']}; {remedy}"
        )
    return replace(
        later,
        demands=replace(later.demands, usual_class=later.demands.class_names[0]),
        vehicles=first.vehicles,
    )


def _sort_common(table: ClassTable, common: Problem) -> Problem:
    """Check the classes of the common demands. With none, they are of the one class that lacks a file."""
    lacking = [row.vehicle.name for row in table.rows if not row.demands]
    file = common.reading.listing.name if common.reading.listing else "the demands"
    if common.demands.classes is None:
        if len(lacking) != 1:
            found = (
                f"{some_of(map(quote, lacking), len(lacking))} have none" if lacking else "all have their own"
            )
            raise InputError(
                f"{file} has no class column, so it must be that of the one class without a file, but in"
                f" {table.name} {found}; add the column, or name each class's demands"
            )
        named = tuple(each._replace(name=lacking[0]) for each in common.vehicles)
        return replace(_of_class(common, lacking[0]), vehicles=named)
    for name in (name for name in common.demands.class_names if name not in lacking):
        if any(row.vehicle.name == name for row in table.rows):
            raise InputError(
                f"{file} has trips of {quote(name)}, for which {table.name} names a file; keep one"
            )
        remedy = suggestion(name, lacking, "add a row for it")
        raise InputError(f"{file}: class {quote(name)} is not in {table.name}; {remedy}")
    return common


def _of_class(problem: Problem, name: str) -> Problem:
    return replace(problem, demands=replace(problem.demands, classes=(name,) * len(problem.demands)))


def _restriction(part: Problem) -> str:
    return "a class's file limits its paths, which classes do not keep to; pass --all-paths" * part.restricted


def _with_own_factors(vehicle: VehicleClass, own: Problem, network: Network) -> VehicleClass:
    """Fill in the factors that the class's file sets. The table of classes and the options overrule them."""
    for name in ("toll_factor", "distance_factor"):
        stated = getattr(own.network.roads, name, None)
        unset = getattr(vehicle, name) is None and own.reading.options.get(name) is None
        if unset and stated != getattr(network.roads, name, None):
            vehicle = vehicle._replace(**{name: stated})  # type: ignore[arg-type]
    return vehicle


def _allowed(row: ClassRow, network: Network, notes: list[str]) -> Flags | None:
    """Return the links that a class may use. One that names no uses goes where cars go."""
    modes: Sequence[str] = network.origin.modes
    if row.uses and not any(modes):
        raise InputError(
            f"{row.where}: uses {quote(row.uses)} has nothing to match; give the links a column"
            " allowed_uses or modes, or leave it empty"
        )
    admitted = {cell: admits(cell, row.uses) for cell in set(modes)}
    allowed = np.array([admitted[cell] for cell in modes] if row.uses else network.origin.for_cars, np.bool_)
    if not (barred := int((network.usable & ~allowed).sum())):
        return None
    notes.append(f"{row.where}: the class {quote(row.vehicle.name)} may not use {pluralize(barred, 'link')}")
    return allowed
