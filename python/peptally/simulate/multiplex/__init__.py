"""Generated SILAC, dimethyl and ICPL studies."""
