"""Expectations: what a channel should read now. None raises an alarm, or turns a check off."""
