"""Where decisions come from, and where a destination's place among them is kept."""
