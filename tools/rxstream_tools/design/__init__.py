"""Site design: the layout of the array, the coverage of the link, and the code."""
