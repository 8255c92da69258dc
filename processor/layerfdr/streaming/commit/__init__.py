"""Owning a partition: its transactions, and the checks that its topics can be trusted."""
