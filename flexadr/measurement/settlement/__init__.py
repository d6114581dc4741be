"""What a site delivered in an event and what it is owed, as a statement that can be audited."""
