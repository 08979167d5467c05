"""What to trade against a position."""
