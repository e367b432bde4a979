"""`monorail import`: make run folders from the original Monorail's per-sample output."""
