"""OpenADR 2.0 by HTTP pull, HTTP push and XMPP: messages in, service calls, messages out."""
