"""Forecasts against what followed: out of time at a fit, and month by month after it."""
