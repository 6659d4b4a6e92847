"""From a log of requests to a model whose delays are close to those of its replay."""
