"""McCormick relaxations and their subgradients, over tiles of boxes."""
