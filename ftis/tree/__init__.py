"""Fault trees: their elements, their validation and the random generator."""
