"""Checkpoints of store formats 1 and 2, whose detectors had other state than the checks have."""
