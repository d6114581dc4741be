"""What each kind of signal does to a plan."""
