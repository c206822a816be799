"""From files and stores to tables of labels."""
