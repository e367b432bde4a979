"""Everything that is made from many runs: matrices, cohorts, reports and exports."""
