"""The posterior of a fit: its distribution at each date, and how dates and series go together."""
