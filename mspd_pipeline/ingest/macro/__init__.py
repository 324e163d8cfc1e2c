"""From typed values to macro series and scenarios."""
