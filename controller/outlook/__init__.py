"""What comes next: the site's own policy, run forward on its model and its forecast."""
