"""Engineers' files in and out: counts, timing sheets, Synchro models and field observations."""
