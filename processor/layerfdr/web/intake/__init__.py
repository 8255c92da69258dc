"""`POST /api/records`: from a request's body to the input topic, and back to its caller with the outcomes."""
