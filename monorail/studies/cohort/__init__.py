"""What the runs of a study show together, from their stored summaries alone."""
