"""Many problems, each solved from the answer to another: failures, and series of traffic matrices."""
