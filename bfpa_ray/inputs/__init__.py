"""The files, tables, names and generators that problems come from."""
