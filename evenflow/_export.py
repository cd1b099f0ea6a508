"""Exporting a plan as configuration, for Python callers and the command line."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from coordinator.objectives.checks.ecmp import with_policies_of
from evenflow._folders import load_outcome
from evenflow.exporting import COLOR, PREFERENCE, VENDORS
from evenflow.exporting.commands import Scripts
from evenflow.exporting.writing import renderer, write_files
from evenflow.studies import study_of
from evenflow.studies.tune import CHANGES, TUNE
from evenflow.studies.tune.steps import PlanSteps, Step
from flowmodel.errors import InputError, Location, as_path, quote
from flowmodel.formats.routers import PROTOCOLS, Inventory
from flowmodel.formats.weights import with_weights
from flowmodel.model.network import Network
from flowmodel.options import one_of
from flowmodel.quantities import whole
from flowmodel.results.folder import POLICIES, WEIGHT
from flowmodel.results.loading import Sheet


class Exported(NamedTuple):
    folder: Path
    steps: dict[str, list[int]]
    """The steps in each router's file of changes, by that file's name."""
    files: list[Path]
    notes: list[str]


def export(
    plan: Location,
    routers: Location | Sequence[Location],
    to: str | None = None,
    *,
    template: Location | None = None,
    out: Location | None = None,
    protocol: str | None = None,
    process: str = "1",
    color: int = COLOR,
    preference: int = PREFERENCE,
) -> list[Path]:
    """Write each router's configuration and rollback for the plan in a folder, and return the files.

    `routers` is a table of router, loopback, sid, srgb, msd, neighbor and interface, or FRR's dump, or a list
    of such files. `to` is "frr", "iosxr" or "junos", unless there is a Jinja `template`. The files go to
    `out`, or else to a folder inside the plan's. `protocol` is "isis" or "ospf", and `process` names its
    instance on IOS XR. Every policy has the one `color`, and a candidate path of that `preference`.
    """
    found = export_plan(plan, routers, to, template, out, protocol, process, color, preference)
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    return found.files


def export_plan(
    plan: Location,
    routers: Location | Sequence[Location],
    to: str | None,
    template: Location | None,
    out: Location | None,
    protocol: str | None,
    process: str,
    color: int,
    preference: int,
) -> Exported:
    folder, own = as_path(plan, "plan", "pass the path of a folder that tune wrote"), template is not None
    vendor = "config" if own and to is None else one_of(VENDORS[0] if to is None else to, "--to", VENDORS)
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}", str(process)):
        raise InputError(f"--process {quote(process)} is no plain name; write it as in CORE or 1")
    values = {
        "color": whole(color, "--color", 1, 2**32 - 1),
        "preference": whole(preference, "--preference", 1, 65535),
    }
    render = renderer(vendor, None if template is None else as_path(template, "template"))
    network, steps = _steps_in(folder)
    files = [routers] if isinstance(routers, str | os.PathLike) else routers
    inventory = Inventory(network, [as_path(each, "routers") for each in files])
    notes = list(inventory.notes)
    if protocol is None and inventory.protocol is None and any(step.links for step in steps):
        notes.append("the weights are written as IS-IS metrics; for OSPF, pass --protocol ospf")
    if vendor != VENDORS[0] and not own:
        notes.append(f"no device has checked the template for {vendor}; try its files in a laboratory first")
    igp = one_of(protocol or inventory.protocol or PROTOCOLS[0], "--protocol", PROTOCOLS)
    scripts, texts, listed = Scripts(network, inventory, igp), dict[str, str](), dict[str, list[int]]()
    for router, script in scripts.of(steps).items():
        common = {**values, "router": (name := scripts.names[router]), "protocol": igp, "process": process}
        texts[f"{name}.conf"] = render({**common, "changes": script.push, "rollback": False})
        texts[f"{name}.rollback.conf"] = render({**common, "changes": script.rollback, "rollback": True})
        listed[f"{name}.conf"] = list(dict.fromkeys(change["step"] for change in script.push))
    write_files(place := folder / vendor if out is None else as_path(out, "out"), texts)
    return Exported(place, listed, [place / name for name in texts], notes)


def _steps_in(folder: Path) -> tuple[Network, list[Step]]:
    """Return a plan's steps. Any other result with policies has a step that adds each."""
    outcome = load_outcome(folder)
    if POLICIES not in outcome.tables:
        raise InputError(
            f"{folder} holds no plan and no policies; name the --out of tune or of --rule segments"
        )
    routed = with_policies_of(folder, outcome.problem)
    if study_of(outcome.summary) is TUNE:
        routed = with_weights(routed, (links := Sheet(folder, "links.csv")).floats(WEIGHT))
        return routed.network, PlanSteps(Sheet(folder, CHANGES), links, routed).listed
    assert routed.policies is not None
    return routed.network, [
        Step((each[0], each[-1]), [], [], each[1:-1]) for each in routed.policies.listed()
    ]
