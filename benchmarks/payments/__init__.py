"""A general simulator of loans' payments, whose truth comes from running each live loan on."""
