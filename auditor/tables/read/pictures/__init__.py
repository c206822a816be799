"""Screenshots and scans. Their text is recognised by Tesseract, and then searched like any other text."""
