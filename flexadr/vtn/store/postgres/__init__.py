"""PostgreSQL, which any number of workers on any hosts may share."""
