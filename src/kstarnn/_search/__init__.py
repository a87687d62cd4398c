"""From points to candidate neighbours: one contract (`contract.py`), several back ends."""
