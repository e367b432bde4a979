"""What is made from many runs: matrices, cohorts, reports and exports."""
