"""What to ask the sources for, and keeping what comes: replies and files."""
