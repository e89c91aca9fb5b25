"""The data rules: from the user's tables to a study that the core can fit."""
