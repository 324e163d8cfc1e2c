"""Users' files to the typed panel, macro series and scenarios."""
