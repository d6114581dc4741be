"""The vocabulary that every other room speaks.

Time is UTC. Intervals are half-open and stamped at their start. Power is in kW and energy in kWh,
positive when taken from the grid. A missing value is None or NaN, never zero.
"""
