"""Ruin over time."""
