"""The formula language: its tree, its parser and its NumPy value."""
