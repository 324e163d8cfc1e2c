"""Running the assets: resources, partitions, jobs, schedules, sensors and alerts."""
