"""Finding a data set's rows in text of any form. No key has a say in it."""
