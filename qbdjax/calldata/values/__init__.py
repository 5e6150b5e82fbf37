"""What the numbers of a column mean: their unit, sum or mean, count or share."""
