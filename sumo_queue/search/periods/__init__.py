"""Plans by time of day: a search for each period, all of which share each run of the whole day."""
