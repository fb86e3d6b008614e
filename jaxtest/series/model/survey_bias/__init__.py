"""The bias of routine testing, learned by comparing it with a random survey."""
