"""The sections of each command's report, and the page that holds them."""
