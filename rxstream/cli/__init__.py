"""The command line. These modules only parse and print, and import the rest late so that --help is quick."""
