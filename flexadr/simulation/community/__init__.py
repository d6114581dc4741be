"""Simulated houses behind one connection, under our control and under reference methods."""
