"""What an estimate says in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from evenflow.studies.estimate.found import Found
from flowmodel.errors import pluralize, some_of
from flowmodel.formats.counts import Count
from flowmodel.model.network import Network
from flowmodel.number_text import percent, traffic

MOST_NAMED = 20


def estimate_text(summary: Mapping[str, Any]) -> str:
    totals = summary["estimate"]
    counts, prior = (
        pluralize(totals["counts"], "count"),
        "the prior" if totals["has_prior"] else "a gravity model",
    )
    if "geh_under_5" in totals:
        fit = f"GEH is under 5 on {percent(totals['geh_under_5'])} of {counts}."
    else:
        fit = f"The mean error is {percent(round(totals['mean_error'], 6))} over {counts}."
    which = "The last matrix" if totals["steps"] > 1 else "The matrix"
    return (
        f"{fit} {which} differs from {prior} by {percent(round(totals['moved'], 6))}, cell by cell."
        f" Many matrices explain the same counts, and this is only the one nearest to {prior}:"
        " a single demand may be far off, and so may a link's load once routes change."
    )


def contradictions(
    network: Network, steps: Sequence[Sequence[Count]], found: Sequence[Found], unit: str | None
) -> list[str]:
    """Name each counter that contradicts others, with the first time at which it does."""
    texts: dict[frozenset[object], list[str]] = {}
    for counts, each in zip(steps, found, strict=True):
        for key, text in _contradictions(network, counts, each, unit):
            texts.setdefault(key, []).append(text)
    named = [
        first + f" (and so in {pluralize(len(later), 'further row')})" * bool(later)
        for first, *later in texts.values()
    ]
    rest = f"{pluralize(len(named) - MOST_NAMED, 'further counter')} do not fit either; see fit.csv"
    return [*named[:MOST_NAMED], *[rest] * (len(named) > MOST_NAMED)]


def _contradictions(
    network: Network, counts: Sequence[Count], found: Found, unit: str | None
) -> Iterator[tuple[frozenset[object], str]]:
    for at, others, set_aside in found.fitted.contradictions:
        counter, value, time = counts[at]
        said = f"the count {traffic(value, unit)} of {counter.label(network)}" + f" at {time}" * bool(time)
        against = some_of((counts[other].counter.label(network) for other in others), len(others), 4)
        likely = traffic(float(f"{found.after[at]:.3g}"), unit)
        if not others:
            yield (
                frozenset([counter]),
                f"{said} cannot be met: the routing and the demands allow {likely} there",
            )
        elif set_aside:
            yield frozenset([counter]), f"{said} was set aside, since these make it {likely}: {against}"
        else:
            key = frozenset([counter, counts[others[0]].counter])
            yield key, f"{said} and these contradict each other, and nothing shows which is wrong: {against}"
