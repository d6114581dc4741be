"""Sharing a request for flexibility among sites."""
