"""`monorail verify`: checks of an output folder, which only read it."""
