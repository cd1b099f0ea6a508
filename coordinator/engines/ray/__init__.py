"""The Ray engine: agents and the monitor as Ray actors, on a Redis board."""
