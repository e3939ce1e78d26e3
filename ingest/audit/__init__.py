"""Showing how a price was made, and proving it again from the stored bytes."""
