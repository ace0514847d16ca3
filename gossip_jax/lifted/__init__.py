"""The form in which the search sees a problem: linear rows and elementary terms over columns."""
