"""What a connector to any experimentation platform needs: requests and retries, rounds, and the records that are due.

A platform's own package subclasses `api.Api`, and what `platform.py` declares.
"""
