"""Records to physics: formats, line files, incidents, locators, matrix and features."""
