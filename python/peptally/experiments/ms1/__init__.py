"""SILAC, dimethyl and other labels that are quantified in survey scans."""
