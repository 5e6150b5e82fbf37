"""What the pictures share: style, scales, marks and time axes."""
