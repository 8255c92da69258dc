"""The formats of the topics, and the outputs that a batch of input gives. Nothing here talks to a broker."""
