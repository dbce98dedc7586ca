"""The default layers of positions. `stack.py` puts the steps together."""
