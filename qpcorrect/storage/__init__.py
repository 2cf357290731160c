"""Files and tables, whatever they hold."""
