"""How other shells and other threads send commands to a live run."""
