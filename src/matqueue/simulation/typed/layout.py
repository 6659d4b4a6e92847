"""What these loops record, and its places: first the shared measures, then those of each type."""

SHARED = (
    "number_in_system",
    "workload",
    "busy_period",
    "batch_waiting_time",
    "number_waiting",
    "occupancy",
    "batch_size",
)
BY_TYPE = (
    "sojourn_time",
    "waiting_time",
    "number_in_system",
    "number_waiting",
    "occupancy",
    "fate",
)
"""`occupancy` is the share of the servers that are busy, and `fate` says how a wait ended."""

NUMBER, WORKLOAD, BUSY, BATCH_WAIT, QUEUED, OCCUPANCY, BATCH_SIZE = range(len(SHARED))
SOJOURN, WAIT, OWN, OWN_QUEUED, OWN_OCCUPANCY, FATE = range(len(SHARED), len(SHARED + BY_TYPE))
"""Those of the first type; each next one's are `A_TYPE` further on."""
A_TYPE = len(BY_TYPE)
