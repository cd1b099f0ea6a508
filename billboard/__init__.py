"""The board that agents read and write: its protocol, its encoding, and the two places it can live."""
