"""Runs a community on its real devices."""
