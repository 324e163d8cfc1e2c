# Copied into each portfolio folder's Dagster home.
telemetry:
  enabled: false

# A folder has one writer at a time, so the UI queues its runs.
concurrency:
  runs:
    max_concurrent_runs: 1
