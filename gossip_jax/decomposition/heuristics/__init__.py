"""Upper bounding problems: first stages that are feasible in every scenario."""
