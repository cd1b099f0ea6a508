"""The check of a plan, from its policies.csv and weights.csv, with none of the search's code."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.objectives.checks import result as checks
from coordinator.objectives.checks.claims import TOLERANCE, Claim, Recomputed, expect, require
from coordinator.objectives.checks.distances import distances
from coordinator.objectives.checks.ecmp import check_ecmp, check_igp
from coordinator.objectives.validation import option_value
from evenflow.studies.case_checks import ListedCases, totals_of
from evenflow.studies.declaration import Inputs
from evenflow.studies.tune import ALL, BEFORE_CAPACITY, BEFORE_FLOW, CHANGES
from evenflow.studies.tune.steps import PlanSteps
from flowmodel.errors import InputError
from flowmodel.formats.delays import read_delay_limits
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.policies import read_policies
from flowmodel.formats.weights import read_weights
from flowmodel.model.cables import cables_of
from flowmodel.model.problem import Problem
from flowmodel.options import given_in
from flowmodel.results.folder import POLICIES, WEIGHTS, WORST_CAPACITY, WORST_FLOW
from flowmodel.results.loading import Damaged, Sheet, read_summary

MOST_WORK = 1_000_000
"""The congestion is worked out after as many steps as this `ListedCases.work` allows, and after the last."""
HIGHEST_WEIGHT = 2**24 - 2


def check(inputs: Inputs, folder: Path) -> checks.Verified:
    """Today's weights and policies are taken from the plan, unless they are given."""
    series, settings = inputs.series, given_in(read_summary(folder)["settings"])
    unknown = {"weights", "policies"} & (settings.keys() - inputs.given.keys())
    totals = totals_of(read_summary(folder), folder, series, ("worst", "worst_before", "bound_case"))
    cases = ListedCases(folder, series, totals["cases"])
    today = inputs.today(series.problem(cases.matrix[totals["worst"]]))
    today = read_delay_limits(today, option_value("max_stretch", {**settings, **inputs.given}))
    try:
        after = read_policies(read_text(folder / POLICIES), read_weights(read_text(folder / WEIGHTS), today))
    except InputError as error:
        raise Damaged(str(error)) from None
    if Sheet(folder, WEIGHTS).length != len(today.network.ids):
        raise Damaged(
            f"{folder / WEIGHTS} does not have a row for each of the {len(today.network.ids):,} links"
        )

    def recompute(claim: Claim) -> Recomputed:
        claim.must_carry_all()
        figures, steps = (
            check_ecmp(claim) | check_igp(claim),
            PlanSteps(Sheet(folder, CHANGES), claim.links, claim.problem),
        )
        before = steps.after(0)
        _check_start(steps, before, today, unknown)
        _check_limits(claim, steps, before)
        taken = cases.check_complete(claim)
        taken += [
            f"today's {name}, by undoing {CHANGES} (pass --{name} to check them too)"
            for name in sorted(unknown)
        ]
        peaks = [cases.congestion(claim, each) for each in (before, claim.problem)]
        for routed, own, column, key, links in (
            (before, peaks[0], "before", "worst_before", (BEFORE_CAPACITY, BEFORE_FLOW)),
            (claim.problem, peaks[1], "congestion", "worst", (WORST_CAPACITY, WORST_FLOW)),
        ):
            expect(cases.sheet, column, own)
            if own[totals[key]] < own.max() * (1 - TOLERANCE):
                raise cases.sheet.flaw(int(own.argmax()), f"this case is worse than the summary's {key}")
            expect(claim.links, links[0], cases.problem(routed, totals[key]).network.capacity)
            expect(claim.links, links[1], cases.loads(routed, totals[key]))
        bounding = cases.problem(claim.problem, totals["bound_case"])
        bound = claim._replace(problem=bounding, distance=distances(bounding, claim.price)).congestion_bound()
        value, unchecked = float(peaks[1].max()), _check_steps(claim, cases, steps, float(peaks[1].max()))
        unchecked += ["the limits on delay"] * claim.problem.has_delay_limits
        gap = 0.0 if value <= bound else value / bound - 1 if bound else math.inf
        figures["before"] = float(peaks[0].max())
        return Recomputed(value, bound, gap, figures, taken=tuple(taken), unchecked=tuple(unchecked))

    return checks.verify(replace(after, reading=today.reading), folder, recompute=recompute)


def _check_start(steps: PlanSteps, before: Problem, today: Problem, unknown: set[str]) -> None:
    assert before.policies is not None
    assert today.policies is not None
    same = {
        "weights": np.array_equal(before.network.metric, today.network.metric),
        "policies": sorted(before.policies.listed()) == sorted(today.policies.listed()),
    }
    for name in sorted(same.keys() - unknown):
        if not same[name]:
            raise Damaged(f"{steps.sheet.path} does not lead from today's {name} to those of {name}.csv")


def _check_limits(claim: Claim, steps: PlanSteps, before: Problem) -> None:
    old, new, settings = before.network.metric, claim.problem.network.metric, claim.summary["settings"]
    changed = [links for links in cables_of(before.network) if (old[links] != new[links]).any()]
    counts = {
        "max_policies": sum(step.pair is not None for step in steps.listed),
        "max_weights": len(changed),
    }
    for name, count in counts.items():
        if settings.get(name) != ALL and not count <= claim.setting(name):
            raise Damaged(f"{steps.sheet.path} has {count:,} changes, which is over the summary's {name}")
    fits = (old == new) | ((new % 1 == 0) & (new >= 1) & (new <= HIGHEST_WEIGHT))
    for links in changed:
        fits[links] &= np.ptp(old[links]) > 0 or np.ptp(new[links]) == 0
    require(claim.links, fits, "weight", "is out of range, or no longer the same both ways")
    legs = np.array([len(step.new) + 1 if step.pair else 0 for step in steps.listed], np.int64)
    require(
        steps.sheet, legs <= claim.setting("max_segments"), "new", "has more segments than --max-segments"
    )


def _check_steps(claim: Claim, cases: ListedCases, steps: PlanSteps, value: float) -> list[str]:
    found, count = steps.sheet.floats("congestion"), len(steps.listed)
    chosen = np.unique(np.geomspace(1, max(count, 1), MOST_WORK // cases.work).round().astype(int))
    chosen = np.arange(1, count) if count <= MOST_WORK // cases.work else chosen[chosen < count]
    found[chosen - 1] = [cases.congestion(claim, steps.after(step)).max() for step in chosen.tolist()]
    found[-1:] = value
    expect(steps.sheet, "congestion", found)
    skipped = count - 1 - len(chosen)
    return [f"the congestion after {skipped:,} of the {count:,} steps"] * (skipped > 0)
