"""Findings and leads, and the documents that follow from them."""
