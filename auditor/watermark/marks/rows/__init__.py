"""The key also decides which rows are picked, so each row that can be linked to the stock speaks of its buyer."""
