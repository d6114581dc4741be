"""The aggregator's role in UFTP: from a grid operator's request to its settlement."""
