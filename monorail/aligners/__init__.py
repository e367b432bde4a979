"""Running STAR and the other outside tools on a run's reads."""
