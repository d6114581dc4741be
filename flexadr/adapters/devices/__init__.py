"""The equipment that a VEN reads and commands."""
