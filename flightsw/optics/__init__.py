"""The camera, and the geometry between its pixels and the sky."""
