"""What the jobs that make runs do."""
