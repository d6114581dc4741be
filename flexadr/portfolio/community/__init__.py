"""Houses behind one grid connection: a day-ahead programme, and keeping it in real time."""
