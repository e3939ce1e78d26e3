"""What is wrong now, and the record of the alerts about it."""
