"""Shortest paths and other algorithms on the network alone."""
