"""What a sweep of days has beyond a steady one: its solver and its labels."""
