"""Searches over scalars and contracts."""
