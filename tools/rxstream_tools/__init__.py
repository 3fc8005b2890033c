"""What engineers and scientists run by hand."""
