"""Answers without sampling: the decision diagram, the renewal equation and the Markov chain."""

from ftis.methods.exact.method import EXACT as EXACT
