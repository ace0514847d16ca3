"""What people see of a solve: its progress, its summary and its plot."""
