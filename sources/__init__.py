"""Clients and readers that turn replies and files into observations."""
