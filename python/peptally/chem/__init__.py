"""Masses, modifications, peptidoforms, digestion, fragments and reagents."""
