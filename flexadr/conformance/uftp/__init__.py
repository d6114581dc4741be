"""UFTP parties played on loopback: to rehearse against, and to test another party with."""
