"""Find and fetch reads: sample sheets, archive look-ups and downloads."""
