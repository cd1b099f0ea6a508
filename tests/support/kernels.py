"""Compiles every rule's kernels, which CI does while the linters have the other core."""

from agents.registry import RULES

from coordinator.engines.worker import warm_up

if __name__ == "__main__":
    for objective, rules in RULES.items():
        for rule in rules:
            warm_up(objective, rule)
