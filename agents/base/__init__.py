"""Base classes for rules whose agents are commodities."""
