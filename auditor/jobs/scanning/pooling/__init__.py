"""Files with too few of our rows to name anybody are also tested together, by folder and by seller."""
