"""Runs the laws of `flexadr.flexibility.fast` on a site's equipment."""
