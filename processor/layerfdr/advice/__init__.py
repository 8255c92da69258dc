"""Advice before and after an experiment: how large it must be, and what was gained. None of it enters a decision."""
