"""OpenADR 2.0b over HTTP pull: messages in, service calls, messages out."""
