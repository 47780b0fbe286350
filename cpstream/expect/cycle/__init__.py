"""A cycle on the clock: the day, the week, or a rule's `period`."""
