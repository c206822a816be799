"""From a template to PDF/A."""
