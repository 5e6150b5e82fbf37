"""The [day] table: demand, handle time and agents, interval by interval."""
