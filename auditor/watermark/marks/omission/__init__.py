"""Withholding rows by their identities, for tables whose labels cannot tell the rows apart."""
