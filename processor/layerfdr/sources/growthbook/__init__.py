"""GrowthBook's experiments, as experiment records."""
