"""A simulated mortgage book, and the simulated economy that it lives in."""
