"""The multinomial logit and its solver."""
