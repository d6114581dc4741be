"""Simulated buildings and fleets, and the demo."""
