"""The whole job on a small stage: sell, leak, scan, report, verify."""
