# Copied into each portfolio folder's Dagster home. No concurrency pool is set: a pool stays
# blocked after a kill, so runs take turns through the folder's own lock.
telemetry:
  enabled: false

# No invitation to a newsletter covers the first page.
nux:
  enabled: false

# Steps log through Dagster, so nothing needs the terminal's output captured.
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# The sensors look several times a minute, and each look is stored.
retention:
  sensor:
    purge_after_days:
      skipped: 1
