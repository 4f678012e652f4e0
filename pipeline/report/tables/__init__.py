"""Tables as journals print them: settings in rows, methods in columns, and the best in bold."""
