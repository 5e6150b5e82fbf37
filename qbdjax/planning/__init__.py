"""What agents deliver, how many are needed, and on which shifts."""
