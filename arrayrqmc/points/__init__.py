"""Point sets, each re-randomized inside the kernel at every step."""
