"""Closed forms from the papers that a formula in a model file cannot state. No solver imports them."""
