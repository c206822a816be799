"""Learning a table's rules from its reference, and the columns that they lock."""
