"""The soak: half an hour of faults, kills and disk trouble, and then the accounts."""
