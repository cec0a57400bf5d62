"""The networks that propose the draw of scenarios, with their features, their training and their refiner."""
