"""The Dagster assets, one file for each stage of the flow. Each is a few lines, with its checks."""
