"""A tag that no longer agrees with its neighbours, and which of them is at fault."""
