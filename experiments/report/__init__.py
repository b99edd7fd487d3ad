"""The tables, figures and page that report a study."""
