"""Synchro's Universal Traffic Data Format, version 8, as one combined file: in, and back out."""
