"""`python -m evenflow.kernels` compiles the kernels of every rule and of `tune`, as for an image."""

from coordinator.engines.kernels import compile_all
from evenflow.studies.tune.exercise import exercise

if __name__ == "__main__":
    compile_all(exercise)
