"""UFTP's transport: every message, responses too, is a signed POST to the other party."""
