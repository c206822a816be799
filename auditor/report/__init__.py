"""Signed documents: rendering, signing and checking them."""
