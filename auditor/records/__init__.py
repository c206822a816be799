"""The vault's records as types, with their queries."""
