"""The read-only HTTP side of a worker: the dashboard, its API, metrics and probes."""
