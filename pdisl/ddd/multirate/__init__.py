"""Steps in which close dislocations take short steps of their own."""
