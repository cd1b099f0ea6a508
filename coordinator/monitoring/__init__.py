"""The monitor actor, and how the coordinator decides that a run has converged or stalled."""
