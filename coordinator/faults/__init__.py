"""Fault scenarios, random faults, and the injector that carries them out."""
