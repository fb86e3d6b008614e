"""What people look at: plots and progress."""
