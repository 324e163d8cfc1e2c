"""From paths to tables whose values are still text."""
