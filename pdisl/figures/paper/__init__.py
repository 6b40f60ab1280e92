"""The paper's figures, drawn from a study's tables, and the report that holds them."""
