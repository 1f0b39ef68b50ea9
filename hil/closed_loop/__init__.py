"""The tracker flown inside Basilisk, the spacecraft simulator. Only `cameras` can be imported without it."""
