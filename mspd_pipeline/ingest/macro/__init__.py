"""From typed values to macro series."""
