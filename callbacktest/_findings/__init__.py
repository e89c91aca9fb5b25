"""Rules that judge a result, and give what they find as data with a stable code."""
