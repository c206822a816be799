"""What must stay true of a table: the kinds of rule, their grammar, and which changes break them."""
