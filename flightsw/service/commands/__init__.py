"""The host's commands that need more than the session: who may command, uploads, downloads and the self-test.

Slow jobs go to the `Worker`. This folder may import `storage` and `session`.
"""
