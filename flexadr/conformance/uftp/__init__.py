"""A grid operator and a common reference operator to rehearse UFTP against, on loopback."""
