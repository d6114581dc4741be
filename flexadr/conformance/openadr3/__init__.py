"""Tests OpenADR 3.1.0 and 3.0.1 messages, VTNs and VENs."""
