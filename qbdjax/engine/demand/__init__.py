"""Measures over all the calls of several scenarios of demand."""
