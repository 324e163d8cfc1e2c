"""From typed values to a panel of loan-months."""
