"""OpenADR over XMPP, for the VTN and the VEN alike. It needs the extra `xmpp`."""
