"""One module for each payload page, and the binary coder that they share."""
