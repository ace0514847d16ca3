"""Finding the scenarios in a flat model, such as an extensive form with no stages marked."""
