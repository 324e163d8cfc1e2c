"""Every loan's history, carried forward from month to month so that a month-end reads one month."""
