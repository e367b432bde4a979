"""The second pass: aligning every run again, with the junctions of the whole cohort."""
