"""Checks: how surprising the present is. None knows of `min_shift`, dismissals or alarms."""
