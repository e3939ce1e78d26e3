"""MOEX ISS: `tables` reads a reply, `parse` makes observations of it, and `client` fetches."""
