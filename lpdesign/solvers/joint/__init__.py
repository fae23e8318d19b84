"""Insurance and reinsurance together."""
