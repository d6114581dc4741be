"""Plays business logic and two VENs against an OpenADR 3 VTN."""
