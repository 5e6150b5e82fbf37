"""What a call log shows directly, with no queueing model."""
