"""Getting the values that a job asks for, from the store or from the ranks."""
