"""How well the models fit: statistics from arrays and small tables."""
