"""From typed rows in the order of the files to one checked file for each shard of loans."""
