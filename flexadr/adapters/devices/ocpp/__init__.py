"""Chargers that connect over OCPP 1.6J or 2.0.1."""
