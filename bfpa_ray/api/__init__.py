"""The functions of the public API. They take the options that `commands.py` declares, as the command line does."""
