"""The first stage: which stored value counts, whether it is late, and what is still needed."""
