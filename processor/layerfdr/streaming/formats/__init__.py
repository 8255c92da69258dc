"""What stands on the topics, and what a batch of input turns into. Nothing here talks to a broker."""
