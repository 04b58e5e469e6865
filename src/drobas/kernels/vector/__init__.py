"""Vector decisions: proximal Newton steps, with a barrier that keeps each gamma above zero."""
