"""OpenADR 2.0a and 2.0b for the VEN: over HTTP pull, HTTP push or XMPP."""
