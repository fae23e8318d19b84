"""Losses: distributions, samples, their files and their quadrature."""
