"""Amounts of money from stored prices: variation margin and deliveries."""
