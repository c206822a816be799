"""Files to labels and counts, and marked copies back to files. No buyer's key enters here."""
