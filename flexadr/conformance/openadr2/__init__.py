"""OpenADR 2.0a and 2.0b: the rules for a message, and the cases for a VTN and for a VEN."""
