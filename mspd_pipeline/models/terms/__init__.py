"""From a model's terms to the columns of its design."""
