"""Problems that `with_risk` has made."""
