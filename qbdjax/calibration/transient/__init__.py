"""The model of a report whose intervals follow one another through the day."""
