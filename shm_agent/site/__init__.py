"""All members together: the shakings of the site, and what each member's data is worth in them."""
