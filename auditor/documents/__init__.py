"""Evidence reports, receipts, audits and bundles."""
