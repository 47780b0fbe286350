"""When refits are due, what they are given, and what their results change."""
