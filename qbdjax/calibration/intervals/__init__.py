"""The likelihood of a report's intervals, and the search for its maximum."""
