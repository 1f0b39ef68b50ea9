"""The camera's end of the serial link."""
