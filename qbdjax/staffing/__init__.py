"""The fewest agents that meet targets: the targets, the search and the plan."""
