"""The networks for the methods guided and constant."""
