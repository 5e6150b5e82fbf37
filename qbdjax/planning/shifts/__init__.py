"""The cheapest shifts that meet the targets through the day."""
