"""From events to setpoints: the controller, and the runner that ties it to a VEN and devices."""
