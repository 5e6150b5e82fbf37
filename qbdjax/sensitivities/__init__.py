"""Which parameters matter: Sobol indices and elasticities."""
