"""The VEN's side of OpenADR 3.1.0 and 3.0.1."""
