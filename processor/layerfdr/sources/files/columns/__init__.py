"""Which column holds which field of a record."""
