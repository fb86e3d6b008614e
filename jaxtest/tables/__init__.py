"""Files to tidy counts and back: reading, dates, repair of reporting faults, writing."""
