"""IsobaricAnalyzer and IsobaricWorkflow."""
