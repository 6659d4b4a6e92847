"""Hard random models of each kind, by every method, against arithmetic of 50 digits."""
