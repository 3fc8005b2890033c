"""What an operator does to a site: install its units, ask how it is, and check its host."""
