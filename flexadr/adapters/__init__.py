"""The outside world: users' files, devices and the pages that people read."""
