"""Arrays in, fitted models out. No Dagster and no files."""
