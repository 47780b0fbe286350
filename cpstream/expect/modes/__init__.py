"""Operating modes: plateaus that a tag returns to, or the two halves of a machine cycle."""
