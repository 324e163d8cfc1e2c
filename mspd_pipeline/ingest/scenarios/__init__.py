"""From typed values to weighted paths that continue the macro series."""
