"""The real queue, its call log and its measures."""
