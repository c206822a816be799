"""What lies around tables: compressions and archives."""
