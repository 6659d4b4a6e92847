"""The four queue models, one sub-package each."""
