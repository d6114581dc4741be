"""Prices, weather and load forecasts that keep coming."""
