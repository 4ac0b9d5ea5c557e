"""Results for people and for other programs: tables, plots and the HTML page."""
