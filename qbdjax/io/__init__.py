"""Reading and writing files. Nothing here solves a queue."""
