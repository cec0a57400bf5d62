"""Runs that draw a failure of the top first, and then simulate the system around it."""

from ftis.methods.scenario.method import SCENARIO as SCENARIO
