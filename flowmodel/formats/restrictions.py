"""Restricting a problem's paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from flowmodel.errors import InputError, pluralize
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.tunnels import read_tunnels
from flowmodel.graph.k_paths import k_shortest
from flowmodel.model.problem import Problem


def restrict_paths(
    problem: Problem, k_paths: int | None, tunnels: Path | None, max_hops: int | None
) -> Problem:
    if k_paths is not None and tunnels is not None:
        raise InputError("--k-paths and --tunnels both choose the paths; drop one of them")
    if max_hops is not None:
        problem = replace(problem, max_hops=max_hops)
    if k_paths is not None:
        shortest = k_shortest(problem, np.arange(len(problem.demands)), k_paths)
        return replace(problem, k_paths=k_paths, tunnels=shortest)
    if tunnels is not None:
        notes = list(problem.reading.notes)
        paths, spare = read_tunnels(read_text(tunnels), problem, notes)
        spare = spare.take(spare.hops <= (problem.max_hops or np.inf))
        problem = replace(problem, tunnels=paths).with_reading(spare_tunnels=spare, notes=tuple(notes))
    if problem.tunnels is None:
        return problem
    limit = problem.hop_limits[problem.tunnels.commodity]
    if not (long := (limit > 0) & (problem.tunnels.hops > limit)).any():
        return problem
    note = f"left out {pluralize(int(long.sum()), 'tunnel')} longer than --max-hops or the file's hop limit"
    return replace(problem, tunnels=problem.tunnels.take(~long)).with_notes(note)
