"""Wire formats and their rules."""
