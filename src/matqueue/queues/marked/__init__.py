"""The continuous-time batch MMAP[K]/G[K]/1 queue of He (1996) and Masuyama and Takine (2003)."""
