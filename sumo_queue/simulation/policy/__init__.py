"""A controller written in Python, in the loop. It chooses greens, and this package changes them safely."""
