"""From payments to a contract."""
