"""Data sets, buyers, keys, and the sale of copies."""
