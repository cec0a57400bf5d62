"""Answers without sampling: the decision diagram, the Markov chain and the long run."""
