"""From the table of results to those that count, each with the reason for its choice."""
