"""Compiles every rule's kernels, which CI does while the linters have the other core."""

from coordinator.engines.worker import warm_up
from coordinator.objectives import OBJECTIVES

if __name__ == "__main__":
    for name, objective in OBJECTIVES.items():
        for rule in objective.rules:
            warm_up(name, rule)
