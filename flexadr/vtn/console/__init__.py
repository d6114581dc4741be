"""The operator's console: pages rendered on the server, over the operator API's own services."""
