"""A tree as a state vector, and the only code that changes one."""
