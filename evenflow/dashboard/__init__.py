"""The web server of a live run: its page, its controls and its metrics."""
