"""Where decisions are delivered: one module for each kind."""
