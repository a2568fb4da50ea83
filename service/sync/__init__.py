"""The database bridge. It runs on the agency's side, so the database's password never leaves it."""
