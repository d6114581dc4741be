"""Tests anybody's implementation from the wire, and holds the scripted counterparts."""
