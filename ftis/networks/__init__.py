"""Two-terminal reliability, and multi-connectivity over fading links."""
