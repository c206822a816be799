"""Invented rows in each copy, whose addresses come from its key and lie under a domain that the vendor owns."""
