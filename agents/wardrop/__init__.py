"""The rules of Fischer, Olbrich and Vöcking, in which each commodity spreads its flow over a DAG."""
