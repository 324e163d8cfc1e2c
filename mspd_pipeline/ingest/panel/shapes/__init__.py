"""Tapes that are not laid out as one row per loan and month, with the month in a column."""
