"""`monorail import`: run folders from the original Monorail's per-sample output."""
