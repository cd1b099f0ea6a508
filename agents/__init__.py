"""The rules that agents follow, and the one loop that drives a rule against a board."""
