"""The cleaning step: removes interference and self-clutter from the samples, and decodes what is left."""

from rxstream.clean.cleaner import Cleaner

__all__ = ["Cleaner"]
