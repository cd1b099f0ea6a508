"""The tables of docs/papers.md. They count rounds and ticks, so every machine gives the same figures."""
