"""The VEN's side of OpenADR 2.0b over HTTP pull."""
