"""The portfolio: where sites hang, what they can do together, and having it delivered."""
