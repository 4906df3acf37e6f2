"""What it means: requirements, verdicts, regression, reports and the built-in campaigns."""
