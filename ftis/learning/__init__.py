"""Learned biasing: features, networks, training and the refiner. Prediction alone needs no torch."""
