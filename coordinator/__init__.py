"""Runs agents and watches them. Nothing here decides a route."""
