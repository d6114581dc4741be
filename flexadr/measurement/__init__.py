"""Baselines, load forecasts, indicators and settlement."""
