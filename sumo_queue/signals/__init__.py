"""Signal controllers as typed data, the plans made of them, and what is safe."""
