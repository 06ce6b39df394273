"""Tables, figures and pages, in a folder for each subject."""
