from coordinator.objectives.checks.claims import Check, Recomputed, expect
from tests.toy.columns import fees, read_columns


def recompute(claim):
    claim.must_carry_all()
    expect(claim.links, "price", fees(claim.problem.network, claim.setting("surcharge")))
    paths, axles = claim.paths, claim.problem.demands.column("axles", 1.0)
    value = paths.total(claim.price) @ (paths.flow * axles[paths.commodity])
    bound = claim.distance @ (claim.required * axles)
    return Recomputed(value, bound, max(value / bound - 1, 0.0))


CHECK = Check(recompute, lambda problem, _: read_columns(problem))
