"""Secrets and records at rest."""
