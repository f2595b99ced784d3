"""What happens to observations before the update. Each step can only flag rows, merge them, or raise their errors."""
