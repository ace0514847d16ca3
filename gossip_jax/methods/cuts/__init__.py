"""Lower bounds on the scenarios as functions of the first stage, and the steps that supply them."""
