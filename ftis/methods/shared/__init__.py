"""What several methods use: their common shape, the surrogate and its circuit, and runs in strata."""
