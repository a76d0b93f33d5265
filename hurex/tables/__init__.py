"""From any user's file to a table of text. Nothing here knows what the table is about."""
