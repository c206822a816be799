"""What a worker gathers from a suspect's tables for the tests."""
