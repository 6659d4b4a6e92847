"""A toy model, M/M/infinity, as a sub-package like those of matqueue.queues."""
