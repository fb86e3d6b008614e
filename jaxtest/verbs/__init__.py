"""The public verbs: tables in, results out."""
