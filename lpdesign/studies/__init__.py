"""What is done with models beyond solving them."""
