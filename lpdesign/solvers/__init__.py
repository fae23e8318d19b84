"""The optimisers. Nothing here knows a closed form or assumes the shape of a contract."""
