"""The scenarios that mspd names itself."""

DEFAULT_PATH = "base"  # stands in where the user gives none
WEIGHTED = "weighted"  # the probability-weighted mean of the others
