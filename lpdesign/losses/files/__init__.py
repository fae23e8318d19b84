"""Readers for files of losses as people save them."""
