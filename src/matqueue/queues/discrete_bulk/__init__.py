"""Alfa and He's (2008) discrete-time GI^X/G^Y/1 queue."""
