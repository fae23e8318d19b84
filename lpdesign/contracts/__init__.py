"""Piecewise-linear contracts: their extraction from points, their names and their figures."""
