"""What an earlier solve of a sweep can spare a later one."""
