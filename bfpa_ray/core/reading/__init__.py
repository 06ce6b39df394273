"""Reading users' files, as far as numbers or a sheet of cells."""
