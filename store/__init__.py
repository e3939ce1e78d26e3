"""The database: evidence, observations, recorded prices, the feed and alerts."""
