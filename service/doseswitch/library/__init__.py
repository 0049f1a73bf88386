"""What `import doseswitch` offers: the same calls in this process or on a service."""
