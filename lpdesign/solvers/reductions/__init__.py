"""One problem restated as others."""
