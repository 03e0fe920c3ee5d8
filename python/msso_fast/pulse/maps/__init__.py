"""The subject: maps, their mask and geometry, and the region inside the mask."""
