"""What people are shown: summaries, pages, reports and plots.

`sessions.py` reads the index of the changelog, which `streaming` fills from Kafka. The other modules take the engine's
records, decisions and state, wherever those came from, and load no Kafka client.
"""
