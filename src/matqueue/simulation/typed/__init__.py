"""The event loops of the queues with customer types."""
