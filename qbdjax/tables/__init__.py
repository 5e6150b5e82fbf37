"""Any CSV or xlsx file as typed columns: encodings, dates, numbers and units."""
