"""Numbers put under the user's labels: result objects, tables, summaries and cautions."""
