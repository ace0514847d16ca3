"""Why a solve ended without a point or without a bound."""
