"""What is done with models beyond solving them. `kinds.py` says how each kind of model takes part."""
