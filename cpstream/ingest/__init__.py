"""Which samples are new, in what order, and the history that is kept of them."""
