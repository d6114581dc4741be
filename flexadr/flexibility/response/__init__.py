"""The flexibility function: how load answers a price (Junker et al., Applied Energy 225, 2018)."""
