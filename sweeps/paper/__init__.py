"""The studies of Zhu, Zhu, Zhang and Haug, computed again.

Each module has ``study(folder)``, which draws its pictures there and returns its tables.
"""
