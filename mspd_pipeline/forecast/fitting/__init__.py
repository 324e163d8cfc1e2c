"""From the loan-months known at a month to a forecast model that has passed its checks."""
