"""Call logs. A new phone system gets a reader here, and `layouts` chooses among them."""
