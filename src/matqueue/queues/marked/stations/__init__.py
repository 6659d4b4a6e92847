"""The exact methods for several servers, a finite room, impatience, priorities and batching."""
