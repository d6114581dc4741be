"""The commands: parse arguments, wire the rooms together, print."""
