"""The order of the rows: each copy is sorted by a keyed number, and no cell changes."""
