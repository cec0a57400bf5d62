"""What every estimator stands on: arrays, random streams, threads, tallies and the sampling loop."""
