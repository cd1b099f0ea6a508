"""The data of a problem: its network, commodities, paths and live changes."""
