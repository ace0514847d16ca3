"""Branch-and-fix coordination (Alonso-Ayuso, Escudero and Ortuño, 2003), for an integer first stage."""
