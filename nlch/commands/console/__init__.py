"""What all commands share: start-up, Ctrl-C, common options and printing."""
