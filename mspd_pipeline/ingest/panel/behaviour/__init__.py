"""Checks of the panel against how loans behave. A few odd rows are shown; a pattern is a question."""
