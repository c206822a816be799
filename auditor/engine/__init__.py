"""Marking and judging one table, with no vault."""
