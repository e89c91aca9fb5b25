"""All that is known about call records: their IDs, their times and their results."""
