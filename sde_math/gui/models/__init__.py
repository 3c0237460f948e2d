"""The state of the application. Nothing here imports Qt; the views subscribe to it."""
