"""Forward runs, plain or biased by a zero-variance approximation: the guide, its kernels, its tuning and its cost."""

from ftis.methods.guided.method import GUIDED as GUIDED
