"""Call logs, with a reader for each layout."""
