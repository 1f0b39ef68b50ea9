"""Tools for the ground, which read what a run has written. They may import the service, which never imports them."""
