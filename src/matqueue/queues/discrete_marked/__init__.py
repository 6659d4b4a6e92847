"""He's (2005) discrete-time SM[K]/PH[K]/1 queue."""
