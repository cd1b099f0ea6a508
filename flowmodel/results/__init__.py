"""Results in memory, and the result folder and admission log on disk."""
