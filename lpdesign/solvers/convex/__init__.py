"""The convex method."""
