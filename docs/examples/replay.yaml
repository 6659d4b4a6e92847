arrivals:
  log: {file: ../../requests.csv, service: 1 ms * tokens}
