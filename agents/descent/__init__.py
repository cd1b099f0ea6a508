"""The `descent` rule: Newton shifts of flow between paths, under a speed limit that the potential sets."""
