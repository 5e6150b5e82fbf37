"""Factor and substitute in C++, for a CPU. It is optional, and knows nothing of call centres."""
