"""One command for each product. They import nothing heavy until they run."""
