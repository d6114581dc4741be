"""Steering by price: each group's flexibility function, designed prices and shadow prices."""
