"""Where per-shard work runs: DuckDB connections, threads or a Dask cluster, and rows spooled to disk."""
