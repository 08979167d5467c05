"""The model, today's state, and the file that holds them."""
