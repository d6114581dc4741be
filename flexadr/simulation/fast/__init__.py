"""Trials of fast control, on made-up loads and a made-up frequency."""
