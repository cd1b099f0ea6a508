"""From a checkpoint to the options and the start of the run that carries it on."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from agents.job import Start
from coordinator.objectives.declaration import OWN_RULE, rule_kind
from coordinator.settings import Settings
from evenflow._folders import check_writable
from flowmodel.errors import InputError, Location, as_path, quote
from flowmodel.model.problem import Problem
from flowmodel.options import given_in
from flowmodel.results.checkpoint import Saved, inputs_digest, read_checkpoint


class Keeping(NamedTuple):
    """The result folder in which a run keeps its checkpoint, and the checkpoint that it carries on from."""

    out: Path
    resumed: Saved | None = None


def keeping_for(out: Location | None, resume: Location | None) -> Keeping | None:
    """Read any checkpoint, and check that the result can be written. By default it goes beside that."""
    saved = None if resume is None else read_checkpoint(as_path(resume, "resume"))
    if (folder := (saved and saved.folder.parent) if out is None else as_path(out, "out")) is None:
        return None
    check_writable(folder)
    return Keeping(folder, saved)


def identity_of(inputs: Problem, options: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Return what a checkpoint says of its run's inputs and options. Faults and limits are not among them."""
    tuning, given = settings.tuning, given_in(options)
    kept = {name: tuning.options[name] for name in given if name in tuning.options}
    return {
        "inputs": inputs_digest(inputs),
        "read_options": given_in(inputs.reading.options),
        "objective": tuning.objective,
        "options": {"rule": tuning.rule, **kept} | ({"actors": given["actors"]} if "actors" in given else {}),
    }


def resumed_options(saved: Saved, objective: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options, with those of the checkpoint where none is given."""
    if objective not in (None, saved.run["objective"]):
        raise InputError(f"{saved.folder} is of --objective {saved.run['objective']}; drop --objective")
    if options.get("warm_start") is not None:
        raise InputError("--resume and --warm-start both say where to begin; drop one of them")
    if rule_kind(rule := str(saved.run["options"].get("rule"))) == OWN_RULE and not options.get("rule"):
        # Opening a checkpoint must not run code.
        raise InputError(f"{saved.folder} is of your own rule {quote(rule, 200)}; name it again with --rule")
    return {**saved.run["options"], **given_in(saved.run["further"]), **given_in(options)}


def resumed_settings(saved: Saved, identity: Mapping[str, Any], settings: Settings) -> Settings:
    if identity["inputs"] != saved.run["inputs"]:
        raise InputError(
            f"{saved.folder} is of another network or other demands; name the files that its run was given"
        )
    routing, seconds = saved.routing, saved.run["seconds"]
    if routing is None:
        return replace(settings, earlier_seconds=seconds)
    start = Start(routing.paths, {**routing.shared, "multipliers": routing.price}, routing.policies)
    return replace(settings, start=start, earlier_seconds=max([seconds, *routing.metrics.get("seconds", ())]))
