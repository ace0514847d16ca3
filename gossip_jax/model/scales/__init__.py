"""The origin and the unit in which each variable and row is of moderate size, whatever the user chose."""
