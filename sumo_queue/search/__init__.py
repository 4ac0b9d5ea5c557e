"""The trust-region search: its variables, its metamodel and its steps."""
