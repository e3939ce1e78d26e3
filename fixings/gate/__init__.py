"""The third stage: whether a figure may leave the service."""
