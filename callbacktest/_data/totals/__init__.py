"""The population's totals: from a table as it was published to the targets that weights meet."""
