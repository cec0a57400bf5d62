"""Runs that go back in time from a failure of the top."""

from ftis.methods.reversed.method import REVERSED as REVERSED
