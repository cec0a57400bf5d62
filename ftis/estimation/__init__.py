"""From runs to curves: the sampling driver, the exact solvers, statistics and the result."""
