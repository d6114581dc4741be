"""The ordinary VEN on a building that EnergyPlus simulates."""
