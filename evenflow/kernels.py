"""`python -m evenflow.kernels` compiles the kernels of every rule and study, as for an image."""

from coordinator.engines.kernels import compile_all
from evenflow.studies.tune.exercise import exercise as exercise_tune
from evenflow.studies.upgrade.exercise import exercise as exercise_upgrade


def exercise() -> None:
    exercise_tune()
    exercise_upgrade()


if __name__ == "__main__":
    compile_all(exercise)
