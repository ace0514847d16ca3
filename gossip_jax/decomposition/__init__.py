"""The methods that coordinate the scenarios: NGBD, LR, MLR and the extensive form."""
