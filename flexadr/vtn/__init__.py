"""The aggregator's server."""
