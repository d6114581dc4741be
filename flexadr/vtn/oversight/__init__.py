"""What an operator looks at: the fleet, its events and its money, quickly at any size."""
