"""Plain Monte Carlo."""

from ftis.methods.plain.method import PLAIN as PLAIN
