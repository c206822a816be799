"""Scans, pools, watches and alerts."""
