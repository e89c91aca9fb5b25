"""A whole analysis, gathered once and shown as text, JSON or a page."""
