"""What users ask for: optimise, evaluate, calibrate, predict, size turn lanes."""
