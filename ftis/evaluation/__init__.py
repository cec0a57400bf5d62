"""How good ftis is: the networks beside their baselines, and the hunt for wrong answers."""
