"""Lets ``python -m rxstream`` stand for ``rxstream``."""

from rxstream.cli.main import main

if __name__ == "__main__":
    main()
