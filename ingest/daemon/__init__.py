"""The daemon: `service` builds its jobs, and `process` runs them beside the API until it is told to stop."""
