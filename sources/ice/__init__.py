"""ICE: `parse` makes observations of a reply, and `client` fetches."""
