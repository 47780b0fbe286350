"""Changes of level, rate and spread in one series."""
