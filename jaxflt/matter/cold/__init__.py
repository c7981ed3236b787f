"""Cold inputs, as formulas and as tables, and the term that matches a thermal model to one."""
