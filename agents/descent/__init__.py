"""The `descent` rule: searches for cheaper paths, and Newton shifts of flow among the paths found."""
