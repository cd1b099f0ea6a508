"""The places where actors run: threads in this process, or Ray."""
