"""Results as people read them: in a terminal, a browser or a document."""
