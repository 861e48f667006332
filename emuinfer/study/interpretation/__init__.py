"""What a posterior implies for the subject, what that assumes, and whether it is credible."""
