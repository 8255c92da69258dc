"""Tables of experiments: their looks, their arms, and the records that several rows make together."""
