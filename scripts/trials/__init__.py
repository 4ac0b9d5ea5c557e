"""Random signal programs, and random edits of them, to hold `check` to what SUMO shows."""
