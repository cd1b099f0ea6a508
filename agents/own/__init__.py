"""A user's own rule: a plain function of one commodity's view."""
