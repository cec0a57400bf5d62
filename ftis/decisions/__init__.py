"""Decisions: the risk of running on as things stand, the cheapest design, and laws from field data."""
