"""Which column is which. A phone system's own header goes in `spellings`."""
