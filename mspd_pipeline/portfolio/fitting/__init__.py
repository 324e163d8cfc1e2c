"""Fitting the study's models to a portfolio's sample: the data of a model version, its terms and its fits."""
