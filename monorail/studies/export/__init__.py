"""Export the studies of a recount3 tree as AnnData objects, and as files for other programs."""
