"""Any file or data frame that holds a table, as a sheet of cells."""
