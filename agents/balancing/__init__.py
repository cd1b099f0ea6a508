"""Edge balancing: routers as agents, which move queued traffic towards shorter queues."""
