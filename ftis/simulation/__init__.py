"""The compiled simulator: dynamics, guide, sampler and random streams."""
