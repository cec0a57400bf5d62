"""The network of the method `excursions`."""
