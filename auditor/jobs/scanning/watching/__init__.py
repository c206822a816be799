"""Watches, their runs and their alerts."""
