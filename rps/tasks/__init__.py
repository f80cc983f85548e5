"""What a system does, one module a task: each puts the stages below it in order."""
