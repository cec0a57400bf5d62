"""The zero-variance approximation that biases the runs: its surrogate, its tables and its rates."""
