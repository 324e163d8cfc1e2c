"""Whether published results can be trusted: their hashes, their freshness, and their reproduction."""
