"""Looking into stored files of any level or age, and exporting them."""
