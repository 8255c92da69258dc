"""`plan`, `look` and `retract` records: experiments whose variants get verdicts. `stats/verdicts.py` has the rule."""
