"""What each asset computes, free of Dagster. `graph.STEPS` lists them in the order that they run."""
