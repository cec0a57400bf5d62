"""The method `excursions`."""
