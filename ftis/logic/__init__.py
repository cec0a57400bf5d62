"""The logic of a tree: independent modules, decision diagrams, the circuit and cut sets."""
