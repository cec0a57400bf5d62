"""What comes after a probability: causes, more measures, uncertainty, dependence and extremes."""
