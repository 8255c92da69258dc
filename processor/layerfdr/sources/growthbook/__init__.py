"""GrowthBook: its REST API as a connector's platform, and its CSV export as a table."""
