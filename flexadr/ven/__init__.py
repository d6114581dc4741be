"""The building's client."""
