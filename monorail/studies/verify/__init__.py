"""`monorail verify`: check an output folder without changing it."""
