"""Routings, link prices, certificates and the linear programs that serve as baselines."""
