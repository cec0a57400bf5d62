"""Networks of links, their power and strategies, and the transmitter's queue."""
