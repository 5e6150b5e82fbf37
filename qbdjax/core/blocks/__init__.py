"""The second stage: the generator's blocks, on a window of levels and in a basis of the orbit."""
