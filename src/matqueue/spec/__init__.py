"""Model and study files: reading, checking, and every message about a bad one."""
