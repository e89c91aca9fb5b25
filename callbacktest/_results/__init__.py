"""Numbers put under the user's labels. Nothing here solves, judges a fit or writes prose."""
