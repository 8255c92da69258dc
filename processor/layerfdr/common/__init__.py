"""What any package may use: limits, atomic writes and temporary databases."""
