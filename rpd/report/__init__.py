"""What people read: text, figures and reports."""
