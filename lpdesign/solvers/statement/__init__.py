"""A problem as the methods see it."""
