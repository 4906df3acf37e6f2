"""Binary logs and workbooks. Each of their topics becomes the same `Table` as a text file does."""
