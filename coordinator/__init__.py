"""Runs agents, watches them and certifies their routing."""
