"""The coordinator's own part of a run: it supervises, keeps checkpoints and decides when to end."""
