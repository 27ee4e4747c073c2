"""Text, tables and XML, whatever they are about."""
