"""What an operator runs beside the workers."""
