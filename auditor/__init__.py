"""Marks categorical tables for buyers and traces leaked copies."""
