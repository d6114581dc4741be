"""Demand response from event to setpoint to settlement."""
