"""One module for each kind of job: read tables, call the library, write a table or figure."""
