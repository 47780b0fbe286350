"""What is kept of each channel, and how it is stored."""
