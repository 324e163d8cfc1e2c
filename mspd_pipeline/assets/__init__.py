"""Dagster wiring: the steps as assets and checks, the jobs, the schedule and the sensor."""
