"""The HTML reports, and the sections that they share."""
