"""The `matqueue` command."""
