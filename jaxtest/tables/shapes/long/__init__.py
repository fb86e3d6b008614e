"""Long tables, with a row for each outcome, and line lists, with a row for each test."""
