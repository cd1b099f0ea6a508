"""The monitor actor, and the record that it keeps."""
