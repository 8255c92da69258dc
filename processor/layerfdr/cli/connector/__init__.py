"""What the commands of all connectors share: their flags, and their ways to run."""
