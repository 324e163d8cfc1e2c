"""A starting settings file for an unfamiliar tape, from its headers and a sample of its loans."""
