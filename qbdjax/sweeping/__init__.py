"""Grids and designs of points: their chunks, who solves them, and their labels."""
