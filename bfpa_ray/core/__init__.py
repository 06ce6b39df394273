"""What everything else stands on: compiling, users' code, files, options and reading."""
