"""Generated DIA studies."""
