"""Tables of births: their dates, or their numbers by month."""
