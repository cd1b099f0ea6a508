"""Checking the further files of a result for traffic assignment."""

import io
from collections import defaultdict
from itertools import zip_longest

import numpy as np

from coordinator.objectives.assignment import EQUILIBRIUM, FLOW_FILE, SELECT_LINK, SKIMS
from coordinator.objectives.assignment.flow_file import flow_file_text
from coordinator.objectives.assignment.skim_file import KINDS, matrix_names, skim_zones
from coordinator.objectives.checks.claims import Claim, close, expect, expect_texts
from coordinator.objectives.checks.distances import distances
from flowmodel.arrays import Floats
from flowmodel.errors import InputError, quote
from flowmodel.model.demands import Demands
from flowmodel.model.problem import Problem
from flowmodel.results.folder import GEOJSON
from flowmodel.results.loading import Damaged, Sheet, read_attachment


def check_files(claim: Claim, time: Floats) -> tuple[str, ...]:
    """Check the files that the summary lists, and return what was not worked out again."""
    _check_flow_file(claim)
    files, settings = EQUILIBRIUM.optional_in(claim.summary), claim.summary["settings"]
    for name, option in ((SKIMS, "skims"), (SELECT_LINK, "select_link")):
        if (name in files) != bool(settings.get(option)):
            raise claim.wrong(
                "files", f"the settings {'ask' if settings.get(option) else 'do not ask'} for {name}"
            )
    if SELECT_LINK in files:
        _check_selected_links(claim)
    if SKIMS in files:
        _check_skims(claim, time)
    return (*[f"the times and distances of {SKIMS}"] * (SKIMS in files), *[GEOJSON] * (GEOJSON in files))


def _check_flow_file(claim: Claim) -> None:
    path = claim.folder / FLOW_FILE
    expected = flow_file_text(claim.problem.network, claim.links.floats("flow"), claim.links.floats("cost"))
    try:
        lines = path.read_text("utf-8", errors="replace").splitlines()
    except OSError as error:
        raise Damaged(f"{path} cannot be read ({error.strerror}); solve again") from None
    for number, (found, line) in enumerate(zip_longest(lines, expected.splitlines()), 1):
        if found != line:
            raise Damaged(f"{path} line {number}: {quote(found)} is not what links.csv gives, {quote(line)}")


def _check_selected_links(claim: Claim) -> None:
    problem, paths, sheet = claim.problem, claim.paths, Sheet(claim.folder, SELECT_LINK)
    try:
        chosen = [
            link
            for name in claim.summary["settings"]["select_link"]
            for link in problem.network.links_called(name)
        ]
    except (InputError, TypeError):
        raise claim.wrong("settings", "select_link names no links of the network") from None
    through, places = defaultdict[tuple[int, int], float](float), np.flatnonzero(np.isin(paths.links, chosen))
    for place, path in zip(
        places.tolist(), np.repeat(np.arange(len(paths.flow)), paths.hops)[places].tolist(), strict=True
    ):
        if paths.flow[path] > 0:
            through[int(paths.links[place]), int(paths.commodity[path])] += paths.flow[path]
    keys = list(zip(sheet.floats("link").tolist(), sheet.floats("commodity").tolist(), strict=True))
    if sorted(keys) != sorted(through):
        raise Damaged(f"{sheet.path} does not list just the {len(through):,} users of its links; solve again")
    rows = [(int(link), int(commodity)) for link, commodity in keys]
    commodities, vehicles = [commodity for _, commodity in rows], np.array([through[row] for row in rows])
    expect(sheet, "flow", vehicles * problem.pce[commodities])
    expect_texts(sheet, "id", [problem.network.ids[link] for link, _ in rows])
    for end, column in enumerate(("source", "target")):
        expect_texts(sheet, column, [problem.pair(commodity)[end] for commodity in commodities])
    if problem.vehicles:
        expect(sheet, "vehicles", vehicles)
        expect_texts(sheet, "class", [problem.vehicles[at].name for at in problem.vehicle_of[commodities]])


def _check_skims(claim: Claim, time: Floats) -> None:
    """Check the costs. Paths of equal cost may differ in time and distance."""
    import h5py

    zones, path = skim_zones(claim.problem), claim.folder / SKIMS
    nodes = np.array(list(zones.values()), np.int32)
    source, target = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
    pairs, data = Demands(source, target, np.ones(len(source))), io.BytesIO(read_attachment(path))
    for (own, _), names in zip(
        claim.problem.per_class() if zones else (), matrix_names(claim.problem), strict=False
    ):
        name = names[KINDS.index("cost")]
        assert own.network.roads is not None
        try:
            with h5py.File(data, "r") as file:
                stated = np.asarray(file["data"][name][()], np.float64).reshape(len(source))
        except Exception:  # A damaged file can make HDF5 fail in any way at all.
            raise Damaged(
                f"{path} has no matrix {quote(name)} of {len(zones):,} zones; solve again"
            ) from None
        least = distances(
            Problem(own.network, pairs, turns=own.turns), np.maximum(time + own.network.roads.surcharge, 0.0)
        )
        least[source == target] = 0.0
        for at in np.flatnonzero(~close(stated, least))[:1]:
            ends = " to ".join(list(zones)[end] for end in divmod(int(at), len(zones)))
            raise Damaged(f"{path}: {name} from {ends} is {stated[at]:.12g}, not {least[at]:.12g}")
