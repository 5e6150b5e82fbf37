"""The third stage: the R-recursion."""
