"""Build the recount3 tree from the summaries of the runs."""
