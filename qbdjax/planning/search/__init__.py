"""The search for the fewest agents, in steady intervals and through a day."""
