"""Reading networks, demands and tunnels from the files that people have."""
