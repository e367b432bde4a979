"""The QC report, and the files that show the results to MultiQC and to genome browsers."""
