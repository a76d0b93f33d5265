"""SAPHIRE's MAR-D files, as version 8.2.12 writes them."""
