"""The `segments` rule, and the search for waypoints that it shares with `evenflow tune`."""
