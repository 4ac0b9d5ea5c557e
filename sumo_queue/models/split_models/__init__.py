"""What the papers' three models share. They see a signal only through its splits: μ = g·s."""
