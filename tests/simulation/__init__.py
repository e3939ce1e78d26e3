"""Seeded runs of the daemon through bad expiry days: `python -m tests.simulation --seeds 1000`."""
