"""A node that is a VEN toward a utility and a VTN toward its own sites."""
