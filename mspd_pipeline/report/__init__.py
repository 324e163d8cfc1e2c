"""Figures and pages, made from the published tables alone."""
