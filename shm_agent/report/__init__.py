"""What people read: the status table, the status page, and the HTML and JSON report."""
