"""Two-stage SMPS sets: a core file, a time file and a stoch file."""
