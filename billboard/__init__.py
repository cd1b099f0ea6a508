"""The board that agents read and write: its protocol, its encoding, and its memory and Redis backends."""
