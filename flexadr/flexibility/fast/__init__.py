"""Control laws that act within seconds. Times are seconds on any clock that never runs back."""
