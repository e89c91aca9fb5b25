"""From the columns of files to a survey, by the role that each was given."""
