"""A stored portfolio, as computations use it: its deliveries, shards, features and fitted study models."""
