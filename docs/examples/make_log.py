"""Writes requests.csv: two hours of made-up traffic, with bursts that last half a minute."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(2024)
calm = rng.uniform(0, 7200, 14_000)
starts, lengths = rng.uniform(0, 7000, 40), rng.exponential(30, 40)
bursts = [t + rng.uniform(0, d, int(5 * d)) for t, d in zip(starts, lengths, strict=True)]
seconds = np.sort(np.concatenate([calm, *bursts]))
stamps = pd.Timestamp("2026-03-02 09:00") + pd.to_timedelta(seconds, "s").round("us")
tokens = np.ceil(rng.gamma(2, 100, len(seconds))).astype(int)
pd.DataFrame({"timestamp": stamps, "tokens": tokens}).to_csv("requests.csv", index=False)
