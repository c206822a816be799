"""Making the decoy rows of a copy: what each column is, which rows lend their labels, and what is invented."""
