"""What the Snakemake workflow calls, so that its rules and scripts hold no logic."""
