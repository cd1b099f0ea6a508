"""The parts of `verify` that all objectives share. They use none of the agents' code."""
