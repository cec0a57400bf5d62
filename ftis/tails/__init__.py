"""Tails of other things than trees: extreme values, exponential tilting and diffusions."""
