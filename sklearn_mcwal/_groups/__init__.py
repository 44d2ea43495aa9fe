"""Labels, rows by group, and the evaluation of many groups at once. No statistics are here."""
