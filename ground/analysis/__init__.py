"""What can be said about a design without flying trials."""
