"""The HTTP side of a worker: intake, the dashboard, its API, metrics and probes."""
