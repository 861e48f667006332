"""An inverse problem in the terms of any simulator: parameters, priors and signals."""
