"""Problems, and the files and generators that they come from."""
