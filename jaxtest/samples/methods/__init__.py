"""The numerical methods behind the functions for one-off samples: arrays in and out."""
