"""What is kept of a solve: outputs over time, checkpoints and the final field."""
