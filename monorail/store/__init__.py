"""What an output folder holds: its tree, run folders, manifests and QC records."""
