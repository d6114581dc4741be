"""Plays a VTN for an OpenADR 3 VEN."""
