"""Some rows have a variant that most buyers hold, so colluders who compare their copies cannot see it."""
