"""Certificates, TLS and XML signatures, for the VTN and the VEN alike."""
