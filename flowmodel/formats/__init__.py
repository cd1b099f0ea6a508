"""Read networks, demands and tunnels from common file formats."""
