"""What joins an asset to the portfolio folder: its versions, its events and what the UI shows."""
