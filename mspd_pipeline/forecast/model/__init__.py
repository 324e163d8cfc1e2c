"""The forecast model as it is stored: roll rates, a landmark logit over them, and their projection."""
