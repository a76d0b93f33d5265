"""From a user's file to the store: table of text, mapping, validation, one transaction."""
