"""The one place that turns results and findings into text and HTML. It computes nothing."""
