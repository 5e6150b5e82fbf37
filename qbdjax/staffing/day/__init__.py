"""Staffing through a changing day, and what given agents deliver in one."""
