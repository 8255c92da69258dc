"""What every layer may use: limits, the stored format's version, and atomic writes."""
